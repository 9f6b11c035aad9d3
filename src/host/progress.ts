/** Tells the user what a slow step is doing. */
export type Progress = (message: string) => void;
