import { fieldOfReference, type Outline, type PathProfile } from "@mongo2yb/common/job";
import { occurrences, schemaFields } from "@mongo2yb/common/profile";
import { count, plural } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import { Badge, type Column, Name, percent, Table } from "../parts.tsx";
import type { Shape } from "./plan-report.ts";

type Path = (string | null)[];

interface Row {
  path: Path;
  /** How many documents or array elements could have had it. */
  among: number;
  /** Missing in the row that stands for all names that are data. */
  profile?: PathProfile;
  hidden?: string;
}

/** A profile may have thousands of paths, which nobody reads. */
const MOST_ROWS = 400;

function rowsOf(owner: PathProfile, path: Path, among: number): Row[] {
  const fields = schemaFields(owner, path.length === 0);
  const rows = fields.flatMap((profile) => [
    { path: [...path, profile.name], among, profile },
    ...rowsOf(profile, [...path, profile.name], among),
  ]);
  const others = (owner.fields?.length ?? 0) - fields.length;
  const hidden = `${owner.moreFields ? "over " : ""}${plural(others, "name")} that may be data`;
  const elements = owner.items ? rowsOf(owner.items, [...path, null], occurrences(owner.items)) : [];
  return [...rows, ...(others > 0 || owner.moreFields ? [{ path: [...path, "*"], among, hidden }] : []), ...elements];
}

function Types({ profile }: { profile: PathProfile }): VNode {
  const all = occurrences(profile);
  const types = Object.entries(profile.types).sort(([, a], [, b]) => b - a);
  const label = (type: string): string =>
    type === "array" && profile.items ? `array of ${Object.keys(profile.items.types).join(" or ")}` : type;
  if (types.length < 2) return <span class="types">{types.map(([type]) => label(type))}</span>;
  return (
    <span class="types">
      {types.map(([type, times]) => `${label(type)} ${percent(times, all)}`).join(", ")}
      <span class="mix" aria-hidden="true">
        {types.map(([type, times]) => (
          <span key={type} class={type === "null" ? "null" : undefined} style={{ flexGrow: times }} />
        ))}
      </span>
    </span>
  );
}

function Destination({ outline, path }: { outline: Outline; path: Path }): VNode {
  const place = outline.placeOf(path);
  if (place.kind === "leftOut") return <Badge tone="bad">left out</Badge>;
  if (!("table" in place))
    return <span class="muted">{place.kind === "kept" ? "kept as it is" : "its fields have columns"}</span>;
  const { name, columns } = outline.tables[place.table] as Outline["tables"][number];
  if (place.kind === "table")
    return (
      <span>
        the table <Name of={name} />
      </span>
    );
  if (place.kind === "within")
    return (
      <span class="muted">
        within <Name of={place.column} />
      </span>
    );
  return (
    <span>
      <Name of={place.column} />{" "}
      <span class="muted">{columns.find((column) => column.name === place.column)?.type}</span>
    </span>
  );
}

export function Fields({ shape: { plan, outline } }: { shape: Shape }): VNode {
  const { root, documents, isWhole, evidence } = plan.profile;
  const rows = rowsOf(root, [], documents);
  if (rows.length === 0)
    return (
      <p class="muted">
        {evidence === "skip" ? "Its fields were not looked at, as mapping.typeCheck is skip." : "It has no documents."}
      </p>
    );
  const columns: Column<Row>[] = [
    { title: "Field", cell: ({ path }) => <Name of={fieldOfReference({ path })} /> },
    { title: "Occurs", cell: ({ profile, among }) => profile && percent(occurrences(profile), among), isNumber: true },
    {
      title: "Types",
      cell: ({ profile, hidden }) =>
        profile ? <Types profile={profile} /> : <span class="types muted">{hidden}</span>,
    },
    {
      title: outline.tables[0]?.columns.length ? "Column" : "In the target",
      cell: ({ path, profile }) =>
        (profile || path.length > 1) && (
          <span class="place">
            <Destination outline={outline} path={path} />
          </span>
        ),
    },
  ];
  return (
    <>
      <p class="muted">
        From {isWhole ? "all" : "a sample of"} {plural(documents, "document")}.
        {rows.some(({ path }) => path.includes(null)) && " Below an array, the shares are of its elements."}
        {rows.length > MOST_ROWS && ` These are the first ${count(MOST_ROWS)} of ${count(rows.length)} fields.`}
      </p>
      <Table label={`Fields of ${plan.namespace}`} columns={columns} rows={rows.slice(0, MOST_ROWS)} />
    </>
  );
}
