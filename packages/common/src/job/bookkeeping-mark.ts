/**
 * The validator of every collection that a MongoDB target keeps for itself. It allows anything. By it a later job tells
 * them from the user's, on a server and in a dump, whatever they are called.
 */
export const BOOKKEEPING_MARK = { $jsonSchema: { title: "mongo2yb bookkeeping" } };

/** `validator` is Extended JSON. */
export function isBookkeeping(validator: string | undefined): boolean {
  return validator === JSON.stringify(BOOKKEEPING_MARK);
}
