import { findProgram } from "../servers/programs.ts";

export const CHROMIUM = process.env.TEST_CHROMIUM || (findProgram("chromium") ?? findProgram("chromium-browser"));
