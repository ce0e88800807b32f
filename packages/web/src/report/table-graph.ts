// Which tables are drawn together, and the arrows between them.

import { fieldOfReference, type Outline } from "@mongo2yb/common/job";
import { anchorOf, type Shape } from "./plan-report.ts";

/** A picture of more is slow to lay out, and nobody can follow it. */
const MOST_BOXES = 40;
const MOST_ARROWS = 80;
/** Past this many, tables that have no arrows are only counted. */
const MOST_LONE_TABLES = 12;

export interface Box {
  id: string;
  anchor: string;
  table: Outline["tables"][number];
  /** The fields that refer to the table itself, for which the layout has no arrow. */
  loops: string[];
}

export interface Arrow {
  from: string;
  to: string;
  /** Missing in the arrow from a child table to its parent. */
  field?: string;
}

export interface TableGraph {
  boxes: Box[];
  arrows: Arrow[];
}

export interface DiagramPlan {
  /** One for each group of collections that references link. */
  shared: TableGraph[];
  /** For each collection of a group that is too large: its tables, and those that it refers to. */
  own: Map<Shape, TableGraph>;
  /** How many tables are in no picture. */
  alone: number;
}

interface Member extends TableGraph {
  shape: Shape;
  refersTo: number[];
}

export function planDiagrams(shapes: Shape[]): DiagramPlan {
  const places = new Map(shapes.map(({ plan }, index) => [plan.name, index]));
  const members = shapes.map((shape, index) => memberOf(shape, index, places));
  const graphs = linkedGroups(members).map((group) => ({
    group,
    boxes: group.flatMap(({ boxes }) => boxes),
    arrows: group.flatMap(({ arrows }) => arrows),
  }));
  const fits = ({ boxes, arrows }: TableGraph): boolean => boxes.length <= MOST_BOXES && arrows.length <= MOST_ARROWS;
  const linked = graphs
    .filter((graph) => graph.arrows.length > 0 && fits(graph))
    .sort((a, b) => b.boxes.length - a.boxes.length);
  const lone = graphs.filter(({ arrows }) => arrows.length === 0);

  // The page should not be all pictures either.
  let room = 2 * MOST_BOXES;
  const shared = linked.filter(({ boxes }) => {
    room -= boxes.length;
    return room >= 0;
  });
  const own = new Map<Shape, TableGraph>();
  for (const { group } of graphs.filter((graph) => graph.arrows.length > 0 && !shared.includes(graph))) {
    for (const { shape, boxes, arrows, refersTo } of group) {
      const targets = refersTo.map((index) => members[index]?.boxes[0] as Box);
      const shown = [...new Set([...boxes, ...targets])].slice(0, MOST_BOXES);
      const isShown = (id: string): boolean => shown.some((box) => box.id === id);
      own.set(shape, {
        boxes: shown,
        arrows: arrows.filter(({ from, to }) => isShown(from) && isShown(to)).slice(0, MOST_ARROWS),
      });
    }
  }
  return lone.length <= MOST_LONE_TABLES
    ? { shared: [...shared, ...lone], own, alone: 0 }
    : { shared, own, alone: lone.length };
}

function memberOf(shape: Shape, index: number, places: Map<string, number>): Member {
  const { plan, outline } = shape;
  const idOf = (collection: number, table: number): string => `${collection}.${table}`;
  const boxes = outline.tables.map((table, place) => ({
    id: idOf(index, place),
    anchor: anchorOf(index),
    table,
    loops: [] as string[],
  }));
  const arrows: Arrow[] = outline.tables.flatMap(({ parent }, place) =>
    parent === undefined ? [] : [{ from: idOf(index, place), to: idOf(index, parent) }],
  );
  const refersTo: number[] = [];
  for (const reference of plan.references ?? []) {
    const to = places.get(reference.to);
    if (to === undefined) continue;
    const place = outline.placeOf(reference.path);
    const field = `${fieldOfReference(reference)}${reference.isCertain ? "" : "?"}`;
    const from = "table" in place ? place.table : 0;
    if (to === index && from === 0) boxes[0]?.loops.push(field);
    else arrows.push({ from: idOf(index, from), to: idOf(to, 0), field });
    refersTo.push(to);
  }
  return { shape, boxes, arrows, refersTo };
}

function linkedGroups(members: Member[]): Member[][] {
  const groupOf = members.map((member) => [member]);
  for (const [index, { refersTo }] of members.entries()) {
    for (const to of refersTo) {
      const [kept, joining] = [groupOf[to] as Member[], groupOf[index] as Member[]];
      if (kept === joining) continue;
      kept.push(...joining);
      for (const [place, group] of groupOf.entries()) if (group === joining) groupOf[place] = kept;
    }
  }
  return [...new Set(groupOf)];
}
