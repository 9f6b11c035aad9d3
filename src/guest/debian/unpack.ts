import { HOST } from './architecture.ts';
import { cached, damageOf, isWriteError, noexecProblem } from '../../host/cache.ts';
import type { Progress } from '../../host/progress.ts';
import type { Order } from './fetch.ts';
import { FetchError, SET_MIRROR, findMirrors } from './mirror.ts';
import { NoSuchPackage } from './package-list.ts';

/** Debian packages to unpack into one cache entry. */
export interface Recipe extends Order {
  entry: string;
  title: string;
  /** More for the same entry, from another architecture. */
  plus?: Order;
  /** Fits the unpacked files to a place other than the root. If it throws, they are not kept. */
  adjust?(entry: string): void | Promise<void>;
  /** How to do without fetching it. */
  otherwise: string;
}

export const NO_MIRROR = `QEMU and whatever else is missing are fetched from Debian, on any distribution, and this machine names no mirror; ${SET_MIRROR}`;

export const canFetch = (): boolean => findMirrors().length > 0;

/** Why this host could not use the packages, with the cure. */
export function obstacleTo({ architecture, title, otherwise }: Recipe): string | undefined {
  if (architecture !== 'host') return undefined;
  if (HOST === undefined) return `${title} can be fetched only for x86-64 and arm64; ${otherwise}`;
  return noexecProblem();
}

/** Whether `unpack` failed because the suite does not have a package, as after an update of the kernel. */
export const isWithdrawn = (error: unknown): boolean => (error as Error).cause instanceof NoSuchPackage;

/**
 * The folder in which a recipe's packages lie unpacked. It is fetched if it is missing or damaged, which needs
 * neither root, apt nor dpkg.
 */
export async function unpack(recipe: Recipe, progress: Progress, { renew = false } = {}): Promise<string> {
  const { title, plus, otherwise } = recipe;
  const obstacle = obstacleTo(recipe);
  if (obstacle !== undefined) throw new Error(obstacle);
  const build = async (entry: string): Promise<void> => {
    const damage = damageOf(recipe.entry);
    if (damage !== undefined)
      progress(`${title}: the cached copy is damaged (${damage}), and is fetched again`);
    const mirrors = findMirrors();
    if (mirrors.length === 0) throw new Error(NO_MIRROR);
    const { fetchInto } = await import('./fetch.ts');
    try {
      for (const order of plus ? [plus, recipe] : [recipe])
        await fetchInto(entry, mirrors, order, (text) => progress(`${title}: ${text}`));
      await recipe.adjust?.(entry);
    } catch (error) {
      if (isWriteError(error)) throw error;
      const cure = error instanceof FetchError ? `${error.cure}, or ${otherwise}` : otherwise;
      throw new Error(`cannot fetch ${title} (${(error as Error).message}); ${cure}`, {
        cause: error,
      });
    }
  };
  return cached(recipe.entry, build, { renew });
}
