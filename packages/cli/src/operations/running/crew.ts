import type { Task } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Invocation } from "../../wiring/invocation.ts";
import { type Assignment, type Role, Thread } from "../../wiring/threads.ts";

/** Starts threads now, so that they are ready by the time that there is work for them. */
export function startThreads({ connections, context }: Invocation, role: Role, count: number): Thread[] {
  return Array.from({ length: count }, () => {
    const thread = new Thread(role, connections.hasBrokers, context.log);
    connections.defer(() => thread.terminate());
    return thread;
  });
}

export function tasksOf(
  threads: Thread[],
  settings: Settings,
  assignment: Omit<Assignment, "given" | "seat">,
  seats: Assignment["seat"][] = [],
): Task[] {
  return threads.map(
    (thread, index) => (scope) => thread.run({ ...assignment, given: settings.given, seat: seats[index] }, scope),
  );
}
