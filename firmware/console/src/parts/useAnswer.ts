import { useEffect, useState } from "preact/hooks";
import { causeOf, get } from "../api/client";
import { contact } from "../state/live";
import { sentence } from "../state/words";

interface Asked<Answer> {
  path: string | null;
  answer?: Answer;
  fault?: string;
}

/** Fetches `path` unless it is null, and again when `version` changes or the gateway is back. */
export function useAnswer<Answer>(path: string | null, version?: unknown): Asked<Answer> {
  const [asked, setAsked] = useState<Asked<Answer>>({ path });
  const state = contact.value;
  useEffect(() => {
    if (path === null || state === "lost") return undefined;
    let isWanted = true;
    get<Answer>(path).then(
      (answer) => isWanted && setAsked({ path, answer }),
      (error: unknown) => isWanted && setAsked({ path, fault: sentence(causeOf(error)) }),
    );
    return () => (isWanted = false);
  }, [path, version, state]);
  return asked.path === path ? asked : { path };
}
