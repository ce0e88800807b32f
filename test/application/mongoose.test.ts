import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { column } from "../copy/results.ts";
import { testEach } from "../harness/index.ts";
import { fillBlog, IGNORING_CASE, minute, postId, userId } from "./blog.ts";
import { insertIntoBoth, linguisticWorld, MODES, outcomeOf, planOf } from "./tables.ts";

/** How each mode spells a field, as the manual and the summary say. */
function fieldsIn(mode: string) {
  const ownColumn = (name: string) => `"${name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}"`;
  const inDocument = (sql: (name: string) => string) => (mode === "jsonb" ? sql : ownColumn);
  return {
    text: inDocument((name) => `doc ->> '${name}'`),
    id: inDocument((name) => `doc -> '${name}' ->> '$oid'`),
    number: inDocument((name) => `mongo2yb_number(doc -> '${name}')`),
    date: inDocument((name) => `mongo2yb_date(doc -> '${name}' -> '$date')`),
    hasTag: (tag: string) =>
      mode === "relational"
        ? `tags @> ARRAY['${tag}']`
        : `${mode === "flat" ? "tags" : "doc -> 'tags'"} @> '["${tag}"]'`,
  };
}

testEach(MODES)("a blog's queries and writes give MongoDB's answers through indexes, in %s mode", async (mode) => {
  const world = await linguisticWorld();
  await fillBlog(world);
  const todo = world.file("todo.sql");
  const { json } = await world.succeed("migrate", ["--mode", mode, "--todo", todo]);
  const { text, id, number, date, hasTag } = fieldsIn(mode);
  const [users, posts, comments, sessions] = ["users", "posts", "comments", "sessions"].map((name) =>
    world.db.collection(name),
  );
  const bytewise = mode === "jsonb" ? ' COLLATE "C"' : "";

  const queries = [
    [
      users.find({ email: "user77@example.COM" }).collation(IGNORING_CASE),
      `users WHERE lower(${text("email")}) = lower('user77@example.COM')`,
    ],
    [posts.find({ slug: "Post-41" }), `posts WHERE ${text("slug")} = 'Post-41'`],
    [posts.find().sort({ slug: 1 }).limit(20), `posts ORDER BY (${text("slug")})${bytewise} NULLS FIRST LIMIT 20`],
    [
      posts.find({ author: userId(7) }).sort({ publishedAt: -1 }),
      `posts WHERE ${id("author")} = '${userId(7)}' ORDER BY ${date("publishedAt")} DESC NULLS LAST`,
    ],
    [
      posts.find().sort({ publishedAt: -1 }).limit(20),
      `posts ORDER BY ${date("publishedAt")} DESC NULLS LAST LIMIT 20`,
    ],
    [
      posts.find({ status: "published", views: { $gte: 9900, $lt: 10_100 } }).sort({ views: 1 }),
      `posts WHERE ${text("status")} = 'published' AND ${number("views")} >= 9900 AND ${number("views")} < 10100 ORDER BY ${number("views")} NULLS FIRST`,
    ],
    [posts.find({ tags: "tag123" }).sort({ title: 1, _id: 1 }), `posts WHERE ${hasTag("tag123")} ORDER BY id`],
    [
      comments.find({ post: postId(5), createdAt: { $gt: minute(5) } }).sort({ createdAt: 1 }),
      `comments WHERE ${id("post")} = '${postId(5)}' AND ${date("createdAt")} > '${minute(5).toISOString()}' ORDER BY ${date("createdAt")} NULLS FIRST`,
    ],
  ];
  for (const [cursor, from] of queries) {
    const [query, plan] = [`SELECT id FROM ${from}`, await planOf(world, `SELECT id FROM ${from}`)];
    const expected = (await cursor.clone().toArray()).map(({ _id }) => String(_id));
    expect(expected.length).toBeGreaterThan(0);
    expect(await column(world, query), query).toEqual(expected);
    expect(JSON.stringify((await cursor.explain()).queryPlanner.winningPlan)).toContain("IXSCAN");
    expect(plan, query).not.toContain("Seq Scan");
    if (from.includes("LIMIT")) expect(plan, query).not.toContain("Sort");
  }

  const joined = `SELECT c.id FROM posts p JOIN comments c ON c.${id("post")} = p.id WHERE p.id = '${postId(9)}' ORDER BY 1`;
  const bySlug = joined.replace(/p\.id = '\w+'/, `p.${text("slug")} = 'Post-9'`);
  const ofPost = await comments
    .find({ post: postId(9) })
    .sort({ _id: 1 })
    .toArray();
  for (const query of [joined, bySlug]) {
    expect(await column(world, query)).toEqual(ofPost.map(({ _id }) => String(_id)));
    expect(await planOf(world, query)).not.toContain("Seq Scan");
  }

  const loggingOut = `DELETE FROM sessions WHERE ${id("user")} = '${userId(3)}' RETURNING id`;
  expect(await planOf(world, loggingOut)).not.toContain("Seq Scan");
  expect(await world.sql(loggingOut)).toHaveLength((await sessions.deleteMany({ user: userId(3) })).deletedCount);
  const renaming = `UPDATE posts SET ${mode === "jsonb" ? `doc = doc || '{"slug": "post-2"}'` : "slug = 'post-2'"} WHERE id = '${postId(1)}'`;
  expect([
    await outcomeOf(posts.updateOne({ _id: postId(1) }, { $set: { slug: "post-2" } })),
    await outcomeOf(world.sql(renaming)),
  ]).toEqual(["refused", "refused"]);

  const { mongo, sql } = await insertIntoBoth(world, "users", mode, [
    { email: "new@example.com", name: "New", role: "admin", age: 13, deletedAt: minute(1) },
    { email: "NEW@example.com", name: "Twice" },
    { email: "émile@example.com", name: "Émile" },
    { email: "ÉMILE@example.com", name: "Émile" },
    { email: "emile@example.com", name: "Emile" },
    { email: "no address", name: "A" },
    { email: "a@example.com" },
    { email: "b@example.com", name: "" },
    { email: "c@example.com", name: "C", role: "owner" },
    { email: "d@example.com", name: "D", age: 12 },
  ]);
  expect(sql).toEqual(mongo);
  expect(mongo.filter((outcome) => outcome.endsWith("taken"))).toHaveLength(3);
  const [newId] = await column(world, `SELECT id FROM users WHERE ${text("name")} = 'New'`);
  expect(newId).toMatch(/^[0-9a-f]{24}$/);

  const found = json.references.map(({ namespace, field, to, danglingShare }) =>
    `${namespace}.${field} ${to} ${danglingShare}`.replaceAll(`${world.name}.`, ""),
  );
  expect(found).toEqual([
    "comments.post posts 0",
    "comments.user users 0.01",
    "posts.author users 0",
    "posts.likes[] users 0",
    "sessions.user users 0",
  ]);
  expect(json.caveats.filter(({ kind }) => kind === "unique")).toEqual([]);
  await world.sql(readFileSync(todo, "utf8"));
  expect(await world.count("posts_likes_links")).toBe(6000);
});
