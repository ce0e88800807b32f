/** Each drops document 1, throws on the one given, and adds 1 to a number that a double cannot hold. */
export const FUNCTIONS = {
  js: (unlucky: number) => `export default (doc) => {
    if (doc._id === ${unlucky}) throw new Error("unlucky");
    return doc._id === 1 ? null : { ...doc, big: doc.big + 1n };
  };`,
  py: (unlucky: number) => `def transform(doc):
    if doc["_id"] == ${unlucky}:
        raise ValueError("unlucky")
    return None if doc["_id"] == 1 else {**doc, "big": doc["big"] + 1}
`,
};
