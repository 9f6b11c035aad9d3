/** What was to be tested does not build, or its last build did not finish. The tools are sound. */
export class BuildError extends Error {}

/** A kernel of the user's own did not get as far as a shell, and nothing says that the set-up is at fault. */
export class BootError extends Error {}
