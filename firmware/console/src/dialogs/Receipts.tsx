import { Check, CheckCheck, Hourglass, TriangleAlert } from "lucide-preact";
import type { MessageDetails } from "../api/types";
import { Dialog } from "../parts/Dialog";
import { useAnswer } from "../parts/useAnswer";
import { contentOf } from "../screens/Messages";
import { live } from "../state/live";
import { WORRY, type Standing } from "../state/standing";
import { nameOf, namesOf, sentence } from "../state/words";

const STATES: Partial<Record<string, Standing>> = {
  read: { icon: CheckCheck, tone: "good", words: "Read" },
  delivered: { icon: Check, tone: "good", words: "Delivered" },
  received: { icon: Check, tone: "good", words: "Received" },
  "passed-on": { icon: Hourglass, tone: "warning", words: "Passed on" },
  waiting: { icon: Hourglass, tone: "warning", words: "Waiting" },
  "no-messaging": { icon: TriangleAlert, tone: "danger", words: "The radio takes no messages" },
  refused: { icon: TriangleAlert, tone: "danger", words: "Refused" },
  expired: { icon: TriangleAlert, tone: "danger", words: "Expired" },
};

export function Receipts({ id }: { id: string }) {
  const { answer, fault } = useAnswer<MessageDetails>(
    `messages/${encodeURIComponent(id)}`,
    live.messages.value.get(id),
  );
  const recipients = answer?.recipients.map((it) => {
    const unknown: Standing = { icon: Hourglass, tone: "warning", words: it.state };
    return { ...it, ...(STATES[it.state] ?? unknown) };
  });
  return (
    <Dialog title="Who has the message">
      <p class="words" dir="auto">
        {answer ? contentOf(answer) : (fault ?? "Asking the gateway…")}
      </p>
      {answer?.not_affiliated[0] !== undefined && (
        <p>
          <b>Not sent to</b> {namesOf(answer.not_affiliated, 20)}, who had not joined the talkgroup.
        </p>
      )}
      <ul class="spaced">
        {recipients
          ?.sort((a, b) => WORRY[a.tone] - WORRY[b.tone])
          .map(({ user, icon: Icon, tone, words, cause }) => (
            <li key={user} class={`item boxed toned ${tone}`}>
              <Icon />
              <p>
                <strong>{nameOf(user)}</strong>
                <span class="minor">
                  {words}. {cause !== null && sentence(cause)}
                </span>
              </p>
            </li>
          ))}
      </ul>
    </Dialog>
  );
}
