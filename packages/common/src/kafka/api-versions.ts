/** The requests whose version we choose ourselves, with those that we speak, best first. kafkajs picks the others'. */
export const APIS = {
  Produce: { key: 0, versions: [7, 6, 5] },
  Fetch: { key: 1, versions: [10, 6, 5] },
  Metadata: { key: 3, versions: [6, 5, 4] },
  CreateTopics: { key: 19, versions: [3, 2] },
  DeleteTopics: { key: 20, versions: [1] },
  DeleteRecords: { key: 21, versions: [1, 0] },
  DescribeConfigs: { key: 32, versions: [2, 1, 0] },
};

export type Api = keyof typeof APIS;

/** What a broker offers, by the request's key. */
export type Offered = Record<number, { minVersion: number; maxVersion: number } | undefined>;

export function commonVersion(api: Api, offered: Offered): number | undefined {
  const range = offered[APIS[api].key];
  return range && APIS[api].versions.find((version) => range.minVersion <= version && version <= range.maxVersion);
}
