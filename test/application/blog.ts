// A made-up blog, as Mongoose would have left it.
import { ObjectId } from "mongodb";
import type { World } from "../harness/index.ts";

export const IGNORING_CASE = { locale: "en", strength: 2 };
const [USERS, POSTS] = [1500, 3000];

const idOf = (kind: number) => (n: number) => new ObjectId(`6${kind}${(n * 7919).toString(16).padStart(22, "0")}`);
export const [userId, postId, commentId] = [idOf(1), idOf(2), idOf(3)];
export const minute = (n: number) => new Date(Date.UTC(2024, 0, 1) + n * 60_000);

export async function fillBlog(world: World): Promise<void> {
  const { db } = world;
  await db.createCollection("users", {
    validator: {
      $jsonSchema: {
        bsonType: "object",
        required: ["email", "name"],
        properties: {
          email: { bsonType: "string", pattern: "^\\S+@\\S+$" },
          name: { bsonType: "string", minLength: 1 },
          role: { enum: ["reader", "author", "admin"] },
          age: { bsonType: "int", minimum: 13 },
          deletedAt: { bsonType: ["date", "null"] },
        },
      },
    },
  });
  await world.fill("users", USERS, (n) => ({
    _id: userId(n),
    email: `User${n}@Example.com`,
    name: `Name ${n}`,
    role: n % 10 ? "reader" : "author",
    ...(n % 3 && { age: 13 + (n % 60) }),
    deletedAt: null,
    __v: 0,
  }));
  await world.fill("posts", POSTS, (n) => ({
    _id: postId(n),
    author: userId(n % 500),
    slug: `${n % 2 ? "Post" : "post"}-${n}`,
    title: `About ${n % 100 ? "nothing" : "gardening"}`,
    status: n % 4 ? "published" : "draft",
    ...(n % 4 && { publishedAt: minute((n * 37) % POSTS) }),
    views: n * 7,
    tags: [`tag${n % 400}`, `tag${400 + (n % 7)}`],
    likes: [userId(n % USERS), userId((n * 3 + 1) % USERS)],
    __v: 0,
  }));
  await world.fill("comments", 4000, (n) => ({
    _id: commentId(n),
    post: postId(n % 1000),
    // Every hundredth is by a user who is gone.
    user: userId(n % 100 ? n % USERS : USERS + n),
    body: `Comment ${n}`,
    createdAt: minute(n),
    __v: 0,
  }));
  await world.fill("sessions", 2000, (n) => ({
    _id: `session-${n}`,
    user: userId(n % 700),
    expiresAt: new Date(Date.UTC(2090, 0, 1, 0, n)),
  }));
  await db.collection("users").createIndex({ email: 1 }, { unique: true, collation: IGNORING_CASE });
  await db
    .collection("posts")
    .createIndexes([
      { key: { slug: 1 }, unique: true },
      { key: { author: 1, publishedAt: -1 } },
      { key: { publishedAt: -1 } },
      { key: { views: 1 }, partialFilterExpression: { status: "published" } },
      { key: { tags: 1 } },
      { key: { title: "text" } },
    ]);
  await db.collection("comments").createIndex({ post: 1, createdAt: 1 });
  await db
    .collection("sessions")
    .createIndexes([{ key: { expiresAt: 1 }, expireAfterSeconds: 0 }, { key: { user: 1 } }]);
}
