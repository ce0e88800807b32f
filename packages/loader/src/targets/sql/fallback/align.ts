/** Beyond this many, comparing each changed element with each other would take too long. */
const MOST_COMPARED = 200;

/**
 * For each element of an array as it is now, the index that it had before, if any. So an element that has only moved
 * keeps its bytes. `signatureOf` is equal for equal elements, and `likeness` counts what two others have in common.
 * `positions` are where the elements say that they stand, which tells equal ones apart once another is deleted.
 */
export function align<Element>(
  before: Element[],
  now: Element[],
  signatureOf: (element: Element) => string,
  likeness: (a: Element, b: Element) => number = () => 0,
  positions = [...now.keys()],
): (number | undefined)[] {
  const [were, are] = [before.map(signatureOf), now.map(signatureOf)];
  const origins = positions.map((position, index) => (were[position] === are[index] ? position : undefined));
  const unmoved = new Set(origins);
  const free = new Set(before.keys());
  const bySignature = new Map<string, number[]>();
  for (const [index, signature] of [...were.entries()].reverse()) {
    if (unmoved.has(index)) free.delete(index);
    else if (!bySignature.get(signature)?.push(index)) bySignature.set(signature, [index]);
  }
  const take = (index: number, origin: number | undefined): void => {
    if (origin !== undefined && free.delete(origin)) origins[index] = origin;
  };
  const unmatched = (): number[] => [...now.keys()].filter((index) => origins[index] === undefined);
  for (const index of unmatched()) take(index, bySignature.get(are[index] as string)?.pop());
  const changed = unmatched();
  const pairs =
    changed.length + free.size > MOST_COMPARED
      ? []
      : changed.flatMap((index) =>
          [...free].map((origin) => ({
            index,
            origin,
            score: likeness(before[origin] as Element, now[index] as Element),
          })),
        );
  const distance = ({ index, origin }: (typeof pairs)[number]): number =>
    Math.abs((positions[index] as number) - origin);
  pairs.sort((a, b) => b.score - a.score || distance(a) - distance(b));
  for (const { index, origin, score } of pairs) if (score > 0 && origins[index] === undefined) take(index, origin);
  for (const index of unmatched()) take(index, positions[index]);
  return origins;
}
