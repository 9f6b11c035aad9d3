/** A change to one function, or to the whole of `tlan.c` or `tlan.h`. `put` is as for `String.replace`. */
export type Edit = readonly [where: string, find: string | RegExp, put: string];

export const FILES = ['tlan.c', 'tlan.h'] as const;
export type Source = Record<(typeof FILES)[number], string>;

/** Throws if the edit changes nothing. */
export function applyEdit(source: Source, [where, find, put]: Edit): Source {
  const body = new RegExp(`\\b${where}\\([^;{}/]*\\)\\n\\{[^]*?\\n\\}`);
  for (const file of FILES) {
    const text = source[file];
    const changed =
      where === file ? text.replace(find, put) : text.replace(body, (old) => old.replace(find, put));
    if (changed !== text) return { ...source, [file]: changed };
  }
  throw new Error(`${where} has no ${String(find)}`);
}

/** Adds local variables after those that a function has. */
export const declare = (name: string, ...variables: string[]): Edit => [
  name,
  '\n\n',
  `${variables.map((variable) => `\n\t${variable};`).join('')}\n\n`,
];

/** Adds a new function after this one. */
export const after = (name: string, code: string): Edit => [name, /\}$/, `}\n${code}`];

/** Puts the driver's lock around the lines that begin with `first` and end with the first to match `last`. */
export function locked(name: string, first: string, last = ''): Edit {
  const lines = new RegExp(`^(\\t+)${first}${last && `[^]*?${last}`}.*\\n`, 'gm');
  const put = '$1spin_lock_irqsave(&priv->lock, flags);\n$&$1spin_unlock_irqrestore(&priv->lock, flags);\n';
  return [name, lines, put];
}

export const PRIV = 'struct tlan_priv *priv = netdev_priv(dev)';
export const FLAGS = 'unsigned long flags';

/** The fix for one bug. */
export interface Patch {
  id: string;
  /** A scenario that fails, or has a finding, if only this patch is left out. */
  shownBy?: string;
  /** An earlier patch that this one builds on. */
  needs?: string;
  subject: string;
  /** The commit's message. Its lines are filled anew. */
  why: string;
  edits: Edit[];
}
