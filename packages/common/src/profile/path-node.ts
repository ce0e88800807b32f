import { BsonType } from "../ejson/bson.ts";
import type { PathProfile, ValueType } from "../job/profile.ts";
import type { NumberRange } from "./number-range.ts";

/** Stands for a binary that is a UUID, among BSON's own type numbers. */
export const UUID_TYPE = 0x14;
const TYPE_NUMBERS = Object.entries({ ...BsonType, uuid: UUID_TYPE }) as [ValueType, number][];

/** Leaves the small type numbers alone, and moves MinKey (0xff) and MaxKey (0x7f) to just after them. */
function slotOf(type: number): number {
  return type <= UUID_TYPE ? type : UUID_TYPE + 1 + (type >> 7);
}

/** What has been seen so far at one path. */
export class PathNode {
  numbers: NumberRange | undefined;
  binarySubtypes: Record<number, number> | undefined;
  /** By the bytes of their names, read as Latin-1. */
  readonly fields = new Map<string, PathNode>();
  items: PathNode | undefined;
  /** Something below this path was left out. */
  moreFields = false;
  /** Takes no new fields, because a dropped one would come back with a wrong count. */
  isTrimmed = false;
  /** The field that came first in this path's last sub-document, and the one that last came after this field. */
  firstField: PathNode | undefined;
  nextField: PathNode | undefined;
  private readonly counts: number[] = new Array(slotOf(BsonType.minKey) + 1).fill(0);

  /** `cost` is this path's own share of the profile's budget. */
  constructor(
    readonly name: Buffer = Buffer.alloc(0),
    readonly cost: number = 1,
  ) {}

  count(type: number): void {
    const slot = slotOf(type);
    this.counts[slot] = (this.counts[slot] as number) + 1;
  }

  get occurrences(): number {
    return this.counts.reduce((sum, count) => sum + count);
  }

  toProfile(): PathProfile {
    const profile: PathProfile = { types: {} };
    for (const [name, type] of TYPE_NUMBERS) {
      const count = this.counts[slotOf(type)];
      if (count) profile.types[name] = count;
    }
    if (this.numbers?.whole) profile.digits = { whole: this.numbers.whole, scale: this.numbers.scale };
    if (this.numbers?.hasSpecial) profile.specialNumbers = true;
    if (this.binarySubtypes) profile.binarySubtypes = this.binarySubtypes;
    if (profile.types.object) {
      profile.fields = Array.from(this.fields.values(), (field) => ({
        name: String(field.name),
        ...field.toProfile(),
      }));
    }
    if (this.moreFields) profile.moreFields = true;
    if (this.items) profile.items = this.items.toProfile();
    return profile;
  }
}
