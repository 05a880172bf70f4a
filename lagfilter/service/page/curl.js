// A request as a command for a POSIX shell.

import { key, typeOf, WAIT_SECONDS } from "./api.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** The command that posts this text and these files. The key is left to the environment, so it can be shared. */
export function asCurl(path, text, files = []) {
  const parts = [`curl ${quoted(new URL(path, document.baseURI).href)}`];
  if (path === "v1/jobs") parts.push(`-H 'Prefer: wait=${WAIT_SECONDS}'`);
  if (key.get()) parts.push('-H "Authorization: Bearer $LAGFILTER_API_KEY"');
  parts.push(files.length ? `-F 'job=@-;type=${typeOf(text)}'` : `-H 'Content-Type: ${typeOf(text)}' --data-binary @-`);
  for (const file of files) parts.push(`-F ${quoted(`data=@"${file.name.replace(/["\\]/g, "\\$&")}"`)}`);
  let end = "END";
  while (text.includes(end)) end += "_";
  return `${parts.join(" \\\n  ")} <<'${end}'\n${text.trimEnd()}\n${end}\n`;
}
