import type { ValueType } from "../value-types.ts";
import type { Declaration } from "./declaration.ts";
import { KAFKA_KEYS } from "./kafka-keys.ts";
import { MAPPING_KEYS, PREFIXED_KEYS } from "./mapping-keys.ts";
import { RUN_KEYS } from "./run-keys.ts";
import { SOURCE_KEYS } from "./source-keys.ts";
import { TARGET_KEYS } from "./target-keys.ts";

const KEYS = { ...SOURCE_KEYS, ...KAFKA_KEYS, ...TARGET_KEYS, ...MAPPING_KEYS, ...RUN_KEYS };

export type SettingKey = keyof typeof KEYS;
export type SettingPrefix = keyof typeof PREFIXED_KEYS;

/** A key's value: never undefined where it has a default. */
export type SettingValue<Key extends SettingKey> = (typeof KEYS)[Key] extends { type: ValueType<infer Value> }
  ? Value | ((typeof KEYS)[Key] extends { default: string } ? never : undefined)
  : never;

export const DECLARATIONS: ReadonlyMap<string, Declaration> = new Map(Object.entries(KEYS));
export const PREFIXES: ReadonlyMap<string, Declaration> = new Map(Object.entries(PREFIXED_KEYS));
