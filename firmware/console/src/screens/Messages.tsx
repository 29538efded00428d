import { computed, effect, signal } from "@preact/signals";
import { ChevronDown, Lock, MessageSquare, Reply, Send } from "lucide-preact";
import { post } from "../api/client";
import type { Message } from "../api/types";
import { groupChoices, userChoices } from "../dialogs/choices";
import { Receipts } from "../dialogs/Receipts";
import { Button } from "../parts/Button";
import { Empty, Panel } from "../parts/Panel";
import { pickOne } from "../parts/Picker";
import { live } from "../state/live";
import { attempt, close, open } from "../state/overlays";
import { recall, remember } from "../state/preferences";
import { selected } from "../state/radio";
import { barToActing, mayDispatch, me } from "../state/session";
import { addressee, go, view } from "../state/view";
import { nameOf, plain, shortId, timeOf } from "../state/words";

export const newestMessages = computed(() => [...live.messages.value.values()].sort((a, b) => b.sent_at - a.sent_at));

const stored = recall("read");
const readUpTo = signal(typeof stored === "string" ? stored : null);

export const unread = computed(() => {
  const at = newestMessages.value.findIndex(({ id }) => id === readUpTo.value);
  const fresh = newestMessages.value.slice(0, at < 0 ? undefined : at);
  return fresh.filter(({ from }) => from !== me.value && shortId(from) !== "talkgate").length;
});

effect(() => {
  const newest = newestMessages.value[0];
  if (view.value === "messages" && newest) remember("read", (readUpTo.value = newest.id));
});

export function contentOf({ text, status }: Message): string {
  if (status !== null) return `Status: ${plain(status)}`;
  return text === null ? "(The gateway cannot read this message.)" : plain(text);
}

export function writeTo(id: string) {
  close();
  addressee.value = id;
  go("messages");
}

/** Kept here, so that a look at another screen does not lose it. */
const draft = signal("");

function Composer() {
  const to = addressee.value ?? selected.value;
  const bar = barToActing.value ?? (to === null ? "Choose whom to write to." : null);
  const send = (content: object) => attempt("send it", () => post("messages", { to, ...content }).then(() => null));
  const choose = () => pickOne("Write to", [...groupChoices(), ...userChoices()], writeTo);
  async function sendDraft() {
    const text = draft.value;
    if ((await send({ text })) && draft.value === text) draft.value = "";
  }
  if (!mayDispatch.value) return <Empty icon={Lock}>{barToActing.value}</Empty>;
  return (
    <div class="form scrolls">
      <Button icon={ChevronDown} look="chooser" onClick={choose}>
        To: <b>{to === null ? "choose…" : nameOf(to)}</b>
      </Button>
      <div class="composing">
        <textarea
          aria-label="Message"
          placeholder="Message"
          dir="auto"
          value={draft.value}
          onInput={(event) => (draft.value = event.currentTarget.value)}
        />
        <Button
          icon={Send}
          look="primary"
          bar={bar ?? (draft.value.trim() ? null : "Write something first.")}
          onClick={sendDraft}
        >
          Send
        </Button>
      </div>
      <div class="statuses">
        {live.groups.value.get(to ?? "")?.statuses.map((status) => (
          <Button key={status} label={`Send the status ${status}`} bar={bar} onClick={() => send({ status })}>
            {plain(status)}
          </Button>
        ))}
      </div>
    </div>
  );
}

function Entry({ message }: { message: Message }) {
  const { from, to, tally } = message;
  const counts = { failed: tally.failed, waiting: tally.waiting, received: tally.got, read: tally.read };
  const progress = Object.entries(counts).flatMap(([word, number]) => (number > 0 ? `${number} ${word}` : []));
  const replyTo = message.to_group || from === me.value ? to : from;
  return (
    <li class={from === me.value ? "message own" : "message"}>
      <div>
        <p class="minor">
          <b>{nameOf(from)}</b> to <b>{nameOf(to)}</b> · {timeOf(message.sent_at)}
        </p>
        <p class="words" dir="auto">
          {contentOf(message)}
        </p>
      </div>
      <Button
        look={tally.failed > 0 || progress.length === 0 ? "risky" : ""}
        onClick={() => open(<Receipts id={message.id} />)}
      >
        {progress.join(", ") || "Reached nobody"}
      </Button>
      {mayDispatch.value && (
        <Button icon={Reply} label={`Write to ${nameOf(replyTo)}`} onClick={() => writeTo(replyTo)} />
      )}
    </li>
  );
}

export function Messages() {
  const messages = newestMessages.value;
  return (
    <div class="screen split">
      <Panel title="New message" look="side headless">
        <Composer />
      </Panel>
      <Panel title="Messages" summary="The newest first">
        {messages.length === 0 ? (
          <Empty icon={MessageSquare}>There are no messages.</Empty>
        ) : (
          <ul class="scrolls" aria-label="Messages">
            {messages.map((message) => (
              <Entry key={message.id} message={message} />
            ))}
          </ul>
        )}
      </Panel>
    </div>
  );
}
