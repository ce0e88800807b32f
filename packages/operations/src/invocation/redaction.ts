/**
 * Our messages are built without secrets; this is for what a server or driver quotes. A password that is a common
 * word must not tear up setting names, so only whole words are replaced.
 */
export function redactor(secrets: string[]): (text: string) => string {
  if (secrets.length === 0) return (text) => text;
  const literals = secrets.map((secret) => secret.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  const pattern = new RegExp(`(?<!\\w|\\w\\.)(?:${literals.join("|")})(?!\\w|\\.\\w)`, "g");
  return (text) => text.replace(pattern, "***");
}
