/**
 * The guest's side, for any POSIX shell. Each line is a number and a command in printf's escapes. Output goes
 * through a file, so that a command left in the background cannot write into a later answer.
 */
export const COMMAND_LOOP =
  'echo "@@"ready; while read -r n line; do (eval "$(printf %b "$line")") </dev/null >/tmp/out.$n 2>&1; ' +
  's=$?; echo "@@"begin $n; cat /tmp/out.$n; rm /tmp/out.$n; echo "@@"end $n $s; done';
