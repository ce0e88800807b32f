import { pause } from "@mongo2yb/common/runtime";

/** Spaces reads out so that they keep to a rate. */
export class Throttle {
  private freeAt = 0;

  constructor(private readonly perSecond: number) {}

  async take(documents: number, signal: AbortSignal): Promise<void> {
    const now = performance.now();
    const due = Math.max(now, this.freeAt);
    this.freeAt = due + (documents * 1000) / this.perSecond;
    if (due > now) await pause(due - now, signal);
  }
}
