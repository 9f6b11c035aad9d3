import fc from 'fast-check';

const FUZZING = process.env.FUZZ !== undefined;

/** Seeded and quick, unless `npm run fuzz` asks for a long run from a new seed. */
export function holds<Values>(property: fc.IRawProperty<Values>, runs = 200) {
  const long = { numRuns: 1e9, interruptAfterTimeLimit: 45_000 };
  return fc.assert(property, FUZZING ? long : { seed: 1996, numRuns: runs });
}

export const bytes = (maxLength: number) =>
  fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
