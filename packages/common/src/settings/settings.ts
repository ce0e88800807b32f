import { isDeepStrictEqual } from "node:util";
import { secretsInUrl } from "./connection-url.ts";
import { settingsInSourceUrl, settingsInSqlUrl } from "./database-urls.ts";
import type { Scope } from "./declarations/declaration.ts";
import { DECLARATIONS, type SettingKey, type SettingPrefix, type SettingValue } from "./declarations/index.ts";
import { readValue, splitKey } from "./keys.ts";

/** A key that is now asked to mean something else than it did. Both sides are ready to print. */
export interface SettingDifference {
  readonly key: string;
  readonly stored: string;
  readonly asked: string;
}

export function describeDifferences(differences: SettingDifference[]): string {
  return differences.map(({ key, stored, asked }) => `${key} was ${stored} and is now ${asked}`).join("; ");
}

/** Set afresh by every command, so it is no difference, and the remembered one wins. */
const LOAD_TIME: SettingKey = "table.constantColumns.timestamp";

/** Validated settings. They never change; `given` is all that another thread needs to make the same ones. */
export class Settings {
  /** The text that was explicitly given, by canonical key. */
  readonly given: Readonly<Record<string, string>>;
  /** `given`, with what the URLs in it stand for. */
  readonly #texts: ReadonlyMap<string, string>;
  /** Keys that were given empty. They also set aside what a job or load remembers. */
  readonly #cleared: ReadonlySet<string>;
  readonly #values = new Map<string, unknown>();

  constructor(given: Readonly<Record<string, string>>) {
    this.#cleared = new Set(Object.keys(given).filter((key) => given[key] === ""));
    this.given = Object.freeze(Object.fromEntries(Object.entries(given).filter(([, text]) => text !== "")));
    for (const [key, text] of Object.entries(this.given)) this.#values.set(key, readValue(key, text));
    this.#texts = withImplied(this.given);
    for (const [key, text] of this.#texts) {
      if (text === this.given[key]) continue;
      const inUrl = (): string => " (given in a URL)";
      this.#values.set(key, readValue(key, text, inUrl));
    }
  }

  get<Key extends SettingKey>(key: Key): SettingValue<Key> {
    if (!this.#values.has(key)) {
      const fallback = DECLARATIONS.get(key)?.default;
      this.#values.set(key, fallback === undefined ? undefined : readValue(key, fallback));
    }
    return this.#values.get(key) as SettingValue<Key>;
  }

  /** Whether the user gave this key, by itself or inside a URL. */
  has(key: SettingKey): boolean {
    return this.#texts.has(key);
  }

  /** These settings, with the collection's overrides in place of the general keys. */
  forCollection(name: string): Settings {
    const overrides = Object.entries(this.given).flatMap(([key, text]) => {
      const parts = splitKey(key);
      return parts?.collection === name ? [[parts.base, text] as const] : [];
    });
    return overrides.length === 0 ? this : new Settings({ ...this.given, ...Object.fromEntries(overrides) });
  }

  with(more: Readonly<Record<string, string>>): Settings {
    return new Settings({ ...Object.fromEntries([...this.#cleared].map((key) => [key, ""])), ...this.given, ...more });
  }

  /** The values of `<prefix>.<name>` by name, in the order they were written. */
  prefixed(prefix: SettingPrefix): Map<string, string> {
    const entries = Object.entries(this.given).filter(([key]) => key.startsWith(`${prefix}.`));
    return new Map(entries.map(([key, text]) => [key.slice(prefix.length + 1), text.trim()]));
  }

  overriddenCollections(): string[] {
    return [...new Set(Object.keys(this.given).flatMap((key) => splitKey(key)?.collection ?? []))];
  }

  /** Every spelling of every secret, longest first, so that replacing them in turn leaves no piece behind. */
  secrets(): string[] {
    const secrets = Object.entries(this.given).flatMap(([key, text]) => {
      const kind = DECLARATIONS.get(key)?.secret;
      if (kind === undefined) return [];
      return kind === "url" ? secretsInUrl(text) : [text];
    });
    const spellings = new Set(secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]));
    return [...spellings].sort((a, b) => b.length - a.length);
  }

  /** What to store so that later commands need not repeat it. It holds no secret. */
  remembered(scope: Scope): Record<string, string> {
    const entries = [...this.#texts].filter(([key]) => splitKey(key)?.declaration.scope === scope);
    return Object.fromEntries(
      entries.map(([key, text]) => [key, DECLARATIONS.get(key)?.secret ? withoutCredentials(text) : text]),
    );
  }

  withRemembered(stored: Readonly<Record<string, string>>): Settings {
    // Stored keys come first, so that columns keep the order that they had.
    const kept = Object.entries(stored)
      .filter(([key]) => !this.#cleared.has(key) || this.#texts.has(key))
      .map(([key, text]) => {
        return [key, key === LOAD_TIME ? text : (this.#texts.get(key) ?? text)] as const;
      });
    const added = Object.entries(this.given).filter(([key]) => !Object.hasOwn(stored, key));
    return new Settings(Object.fromEntries([...kept, ...added]));
  }

  /** The keys given now whose meaning differs from the stored value or, where none was stored, from the default. */
  differences(scope: Scope, stored: Readonly<Record<string, string>>): SettingDifference[] {
    const cleared = [...this.#cleared].filter((key) => key in stored && splitKey(key)?.declaration.scope === scope);
    const wanted = { ...Object.fromEntries(cleared.map((key) => [key, undefined])), ...this.remembered(scope) };
    return Object.entries(wanted).flatMap(([key, given]) => {
      const parts = splitKey(key);
      if (parts === undefined || key === LOAD_TIME) return [];
      const asked = given ?? parts.declaration.default;
      const before = stored[key] ?? stored[parts.base] ?? parts.declaration.default;
      const meaningOf = (text: string | undefined): unknown => {
        if (text === undefined) return undefined;
        const value = readValue(key, text);
        return parts.declaration.type.meaning ? parts.declaration.type.meaning(value) : value;
      };
      const same = isDeepStrictEqual(meaningOf(before), meaningOf(asked));
      return same ? [] : [{ key, stored: before ?? "(not set)", asked: asked ?? "(not set)" }];
    });
  }
}

function withImplied(given: Readonly<Record<string, string>>): Map<string, string> {
  const { "source.url": source, "target.url": target } = given;
  const texts = {
    "kafka.ssl": given["kafka.ssl.ca"] || given["kafka.ssl.cert"] ? "true" : undefined,
    ...(source === undefined ? {} : settingsInSourceUrl(source)),
    ...given,
    ...settingsInSqlUrl(source ?? ""),
    ...settingsInSqlUrl(target ?? ""),
  };
  return new Map(Object.entries(texts).flatMap(([key, text]) => (text === undefined ? [] : [[key, text]])));
}

function withoutCredentials(url: string): string {
  return url.trim().replace(/^(\w+:\/\/)[^/?#]*@/, "$1");
}
