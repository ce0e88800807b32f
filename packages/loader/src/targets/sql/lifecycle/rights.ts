import { quoteName, quoteTable, type TableName } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { StateSchema } from "../bookkeeping/state-schema.ts";

/** Refuses unless the user may create tables in our schema and in these, or may create those that are missing. */
export async function checkRights(state: StateSchema, schemas: string[]): Promise<void> {
  const wanted = [...new Set((await state.exist()) ? schemas : [state.schema, ...schemas])];
  const { rows } = await state.sql.query<{ name: string; present: boolean; user: string; database: string }>(
    `SELECT name, n.oid IS NOT NULL AS present, current_user AS user, current_database() AS database
     FROM unnest($1::text[]) AS name LEFT JOIN pg_namespace n ON n.nspname = name
     WHERE NOT coalesce(has_schema_privilege(n.oid, 'CREATE'), has_database_privilege(current_database(), 'CREATE'))`,
    [wanted],
  );
  const [first] = rows;
  if (!first) return;
  const user = quoteName(first.user);
  const grants = rows.map(({ name, present }) =>
    present
      ? `GRANT USAGE, CREATE ON SCHEMA ${quoteName(name)} TO ${user};`
      : `CREATE SCHEMA ${quoteName(name)} AUTHORIZATION ${user};`,
  );
  throw new Refusal(
    `The user ${user} has no permission to create tables in ${rows.map(({ name }) => `schema ${quoteName(name)}`).join(" or ")}.`,
    `Have an admin run this in the database ${quoteName(first.database)}:\n  ${grants.join("\n  ")}`,
  );
}

/** Refuses unless the user may read and change the rows of these tables, which are someone else's. */
export async function checkRowRights(state: StateSchema, tables: TableName[]): Promise<void> {
  if (tables.length === 0) return;
  const { rows } = await state.sql.query<{ name: string; rights: string; user: string }>(
    `SELECT name, string_agg(r, ', ' ORDER BY place) AS rights, current_user AS user
     FROM unnest($1::text[]) AS name, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) WITH ORDINALITY AS w(r, place)
     WHERE NOT has_table_privilege(to_regclass(name), r) GROUP BY name ORDER BY name`,
    [tables.map(quoteTable)],
  );
  if (rows.length === 0) return;
  const grants = rows.map(({ name, rights, user }) => `GRANT ${rights} ON ${name} TO ${quoteName(user)};`);
  throw new Refusal(
    `The user has no permission to load ${rows.map(({ name }) => name).join(", ")}.`,
    `Have the owner run:\n  ${grants.join("\n  ")}`,
  );
}

/** Under row-level security a command with no policy fails for every row, or for DELETE finds none without a word. */
export async function checkPolicies(state: StateSchema, tables: TableName[], changesRows: boolean): Promise<void> {
  if (tables.length === 0) return;
  const { rows } = await state.sql.query<{ name: string; command: string; user: string }>(
    `SELECT name, command, current_user AS user
     FROM unnest($1::text[]) AS name, unnest($2::text[], '{r,a,w,d}'::text[]) AS w(command, letter)
     WHERE command IS NOT NULL AND row_security_active(to_regclass(name)::oid) AND NOT EXISTS (
       SELECT FROM pg_policy, unnest(polroles) AS role WHERE polrelid = to_regclass(name) AND polpermissive
         AND polcmd::text IN ('*', letter) AND CASE WHEN role = 0 THEN true ELSE pg_has_role(role, 'USAGE') END)
     ORDER BY name, command`,
    [tables.map(quoteTable), ["SELECT", "INSERT", ...(changesRows ? ["UPDATE", "DELETE"] : [])]],
  );
  const [first] = rows;
  if (!first) return;
  const commands = rows.filter(({ name }) => name === first.name).map(({ command }) => command);
  throw new Refusal(
    `The table ${first.name} has row-level security, and no policy lets this user ${commands.join(" or ")}.`,
    `Have the owner run this, with a narrower condition if need be:\n  CREATE POLICY mongo2yb ON ${first.name} TO ${quoteName(first.user)} USING (true);`,
  );
}
