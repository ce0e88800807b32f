// Made-up documents for benchmarks and tests. Each depends on its index alone, so any run can make any of them again.
import { Decimal128, type Document, Double, Long, ObjectId } from "mongodb";

const START_MS = Date.UTC(2021, 0, 1);
const FIRST_NAMES = ["Amelia", "Björn", "Chloé", "Daniel", "Fatima", "Hiroshi", "José", "Olivia", "Priya", "Thomas"];
const LAST_NAMES = ["Anderson", "Brown", "García", "Johnson", "Kowalski", "Müller", "Nguyen", "Okafor", "Patel"];
const STREETS = ["Harbour Road", "Station Street", "Rue de l'Église", "Maple Avenue", "Königsallee", "Market Square"];
const CITIES = ["Amsterdam", "Chicago", "Kraków", "Lagos", "Manchester", "São Paulo", "Singapore", "Zürich", "東京"];
const PRODUCTS = [
  "Walnut desk",
  "Wool blanket",
  "Café press",
  "Trail shoes",
  "Desk lamp",
  '27" monitor',
  "Rain jacket",
];
const STATUSES = ["placed", "paid", "shipped", "delivered", "returned"];
const TAGS = ["gift", "priority", "fragile", "wholesale", "first-order", "discounted", "mobile"];
const WORDS = (
  "the of and to in a is that for with as on by from at which delivery customer order warehouse quality report " +
  "market season supplier invoice payment schedule between because however during several important available " +
  "measured improved returned shipped expected regional quarterly ordinary"
).split(" ");
const RARE_WORDS = ["café", "naïve", "Zürich", "€120", "東京", "доставка", '"quoted"', "and/or", "🙂"];

/** Mulberry32, seeded by a document's index. */
class Random {
  private state: number;

  constructor(index: number) {
    this.state = Math.imul(index + 1, 0x9e3779b1);
  }

  below(limit: number): number {
    this.state = (this.state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 15), this.state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return Math.floor((((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32) * limit);
  }

  pick(choices: readonly string[]): string {
    return choices[this.below(choices.length)] as string;
  }

  list<Item>(length: number, item: () => Item): Item[] {
    return Array.from({ length }, item);
  }

  sentence(words: number): string {
    return `${this.list(words, () => this.pick(this.below(50) === 0 ? RARE_WORDS : WORDS)).join(" ")}.`;
  }

  paragraph(sentences: number): string {
    return this.list(sentences, () => this.sentence(8 + this.below(12))).join(" ");
  }
}

/** Rising with the index, as the ids that drivers make do. */
function objectId(index: number): ObjectId {
  const seconds = START_MS / 1000 + Math.floor(index / 10);
  return new ObjectId(`${seconds.toString(16)}5f3a9c1e${index.toString(16).padStart(8, "0")}`);
}

function date(index: number, random: Random): Date {
  return new Date(START_MS + index * 60_000 + random.below(60_000));
}

/** A nested order of about 618 BSON bytes. */
export function order(index: number): Document {
  const random = new Random(index);
  const customer = random.below(100_000);
  const items = random.list(2 + random.below(3), () => ({
    sku: `SKU-${10_000 + random.below(90_000)}`,
    name: random.pick(PRODUCTS),
    quantity: 1 + random.below(5),
    price: new Double((100 + random.below(30_000)) / 100),
  }));
  const total = items.reduce((sum, item) => sum + item.quantity * item.price.value, 0);
  return {
    _id: objectId(index),
    orderNumber: Long.fromNumber(5_000_000_000 + index),
    placedAt: date(index, random),
    status: random.pick(STATUSES),
    total: Decimal128.fromString(total.toFixed(2)),
    weightKg: new Double(random.below(40_000) / 1000),
    paid: random.below(10) > 0,
    customer: {
      name: `${random.pick(FIRST_NAMES)} ${random.pick(LAST_NAMES)}`,
      email: `customer${customer}@example.com`,
      address: {
        street: `${1 + random.below(200)} ${random.pick(STREETS)}`,
        city: random.pick(CITIES),
        zip: String(10_000 + random.below(90_000)),
      },
    },
    items,
    tags: random.list(1 + random.below(3), () => random.pick(TAGS)),
    note: random.sentence(6),
  };
}

/** A flat reading of about 100 BSON bytes. */
export function tinyDocument(index: number): Document {
  const random = new Random(index);
  return {
    _id: objectId(index),
    sensor: `sensor-${10_000 + random.below(90_000)}`,
    takenAt: date(index, random),
    value: new Double(random.below(100_000) / 100),
    battery: random.below(101),
    online: random.below(20) > 0,
  };
}

/** An article of about 100 KB: long text with line breaks, comments, and an array of numbers. */
export function largeDocument(index: number): Document {
  const random = new Random(index);
  return {
    _id: objectId(index),
    title: random.sentence(8),
    publishedAt: date(index, random),
    tags: random.list(5, () => random.pick(TAGS)),
    sections: random.list(20, () => ({
      heading: random.sentence(5),
      text: random.list(6, () => random.paragraph(6)).join("\n\n"),
    })),
    comments: random.list(100, () => ({
      author: `${random.pick(FIRST_NAMES)} ${random.pick(LAST_NAMES)}`,
      postedAt: date(index, random),
      likes: random.below(500),
      text: random.paragraph(2),
    })),
    dailyScores: random.list(540, () => new Double(random.below(100_000) / 1000)),
  };
}
