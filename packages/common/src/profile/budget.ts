// A profile travels in the job's plan, so its size is bounded. When it is full, the part that takes the most room gives
// some back: refusing whichever path came next would let one map with unbounded keys crowd out ordinary fields.
import type { PathNode } from "./path-node.ts";

export const MAX_FIELDS = 1000;
export const MAX_DEPTH = 32;
export const MAX_NAME_JSON_BYTES = 512;
/** A path costs 1, and more if its name is long. */
export const MAX_COST = 5000;
/** More than a long name and a chain of nested arrays can cost, so a part this large has fields to give up. */
const LARGE_COST = 50;

export function costOfName(jsonBytes: number): number {
  return 1 + Math.floor(jsonBytes / 64);
}

/** Trims the tree until it is within the budget, and returns its cost. */
export function trimToBudget(root: PathNode): number {
  for (;;) {
    const cost = totalCost(root);
    if (cost <= MAX_COST) return cost;
    dropRarerHalf(greediest(root));
  }
}

function totalCost(node: PathNode): number {
  return node.cost + fieldsCost(node) + (node.items ? totalCost(node.items) : 0);
}

function fieldsCost(node: PathNode): number {
  let cost = 0;
  for (const field of node.fields.values()) cost += totalCost(field);
  return cost;
}

/** Follows the costliest fields down to the sub-document whose cost lies in how many fields it has. */
function greediest(node: PathNode): PathNode {
  const withItems = [node];
  for (let items = node.items; items; items = items.items) withItems.push(items);
  const owner = costliest(withItems, fieldsCost);
  const field = costliest([...owner.fields.values()], totalCost);
  return totalCost(field) >= LARGE_COST ? greediest(field) : owner;
}

function costliest(nodes: PathNode[], costOf: (node: PathNode) => number): PathNode {
  const costs = nodes.map(costOf);
  return nodes[costs.indexOf(Math.max(...costs))] as PathNode;
}

function dropRarerHalf(node: PathNode): void {
  const commonestFirst = [...node.fields].sort(([, a], [, b]) => b.occurrences - a.occurrences);
  for (const [key] of commonestFirst.slice(Math.floor(commonestFirst.length / 2))) node.fields.delete(key);
  node.firstField = undefined;
  for (const field of node.fields.values()) field.nextField = undefined;
  node.moreFields = true;
  node.isTrimmed = true;
}
