// `npm test` leaves out the tests with these tags, and `npm run test:full` runs them too.
import { describe, test } from "vitest";

/** The same case again, through the other transport or with other inputs. */
export const REPEAT = { tags: ["repeat"] };

/** It needs servers or an installation of its own, or hundreds of collections, or has to sit out a limit that no setting shortens. */
export const SLOW = { tags: ["slow"] };

function firstThenRepeats(register) {
  return ([first, ...rest]) =>
    (title, ...optionsAndBody) => {
      const [body, options = {}] = optionsAndBody.reverse();
      register([first])(title, options, body);
      register(rest)(title, { ...options, ...REPEAT }, body);
    };
}

/** As vitest's own, but every case after the first is a repeat. */
export const describeEach = firstThenRepeats((cases) => describe.each(cases));
export const testEach = firstThenRepeats((cases) => test.each(cases));
export const testFor = firstThenRepeats((cases) => test.for(cases));
