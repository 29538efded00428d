import { computed } from "@preact/signals";
import { CircleCheck, CircleHelp, MicOff, TriangleAlert, Unplug, type LucideIcon } from "lucide-preact";
import type { ComponentChildren } from "preact";
import type { Link } from "../../api/types";
import { askToCut } from "../../dialogs/questions";
import { Button } from "../../parts/Button";
import { Dialog } from "../../parts/Dialog";
import { Panel, type Tone } from "../../parts/Panel";
import { gateway, isLost, live } from "../../state/live";
import { open } from "../../state/overlays";
import { barToActing } from "../../state/session";
import { stuckButtons } from "../../state/standing";
import { compareText, count, nameOf, plain, sentence } from "../../state/words";
import { needingAttention } from "./Crew";

const alarms = computed(() => [
  ...(gateway.value?.congested ? ["The gateway is overloaded, and may refuse ordinary calls."] : []),
  ...[...live.alarms.value.values()].map(({ text }) => sentence(text)),
  ...[...live.patches.value.values()].flatMap(({ id, problems }) =>
    Object.entries(problems).map(
      ([peer, problem]) => `The patch of ${nameOf(id)} lacks ${plain(peer)}. ${sentence(problem)}`,
    ),
  ),
]);

const links = computed(() => [...live.links.value.values()].sort((a, b) => compareText(a.name, b.name)));
const isFaulty = ({ state, problem }: Link) => state === "down" || problem !== null;
const linksDown = computed(() => links.value.filter(isFaulty));

export const faultCount = computed(() => alarms.value.length + linksDown.value.length + stuckButtons.value.length);
export const troubleCount = computed(
  () => alarms.value.length + linksDown.value.length + needingAttention.value.length,
);

function Item({ icon: Icon, tone, children }: { icon: LucideIcon; tone: Tone; children: ComponentChildren }) {
  return (
    <li class={`item toned ${tone}`}>
      <Icon />
      {children}
    </li>
  );
}

const KINDS: Partial<Record<string, string>> = { peer: "Agency", vehicle: "Vehicle", "sip-core": "SIP core" };
const STATES = {
  up: { icon: CircleCheck, tone: "good" },
  down: { icon: Unplug, tone: "warning" },
  unknown: { icon: CircleHelp, tone: "quiet" },
} as const;

function LinkItem({ link }: { link: Link }) {
  const { icon: Icon, tone } = STATES[isFaulty(link) ? "down" : link.state === "up" ? "up" : "unknown"];
  const state = `${KINDS[link.kind] ?? link.kind} link ${link.state === "down" ? "DOWN" : isFaulty(link) ? "has a fault" : link.state}`;
  const summary = link.detail && link.detail !== link.state ? `${state} · ${plain(link.detail)}` : state;
  const details = (
    <Dialog title={plain(link.name)}>
      <strong>{summary}</strong>
      {link.problem !== null && <p>{plain(link.problem)}</p>}
    </Dialog>
  );
  return (
    <li>
      <button type="button" class={`row toned ${tone}`} onClick={() => open(details)}>
        <Icon />
        <span class="lines">
          <strong>{plain(link.name)}</strong> <span class="minor">{summary}</span>
        </span>
      </button>
    </li>
  );
}

export function Health() {
  const up = links.value.filter(({ state }) => state === "up").length;
  const summary = links.value.length > 0 ? `${up} of ${count(links.value.length, "link")} up` : "No links are set up";
  return (
    <Panel title="Alarms and links" summary={summary} look="health">
      <ul class="scrolls" tabIndex={0} aria-label="Alarms and links" aria-live="polite">
        {stuckButtons.value.map(({ id, user }) => (
          <Item key={id} icon={MicOff} tone="warning">
            <p>
              <strong>{nameOf(user)}</strong> <span class="minor">Stuck button</span>
            </p>
            <Button label={`Cut off ${nameOf(user)}`} bar={barToActing.value} onClick={() => askToCut(user)}>
              Cut
            </Button>
          </Item>
        ))}
        {alarms.value.map((text) => (
          <Item key={text} icon={TriangleAlert} tone="warning">
            <p>{text}</p>
          </Item>
        ))}
        {faultCount.value === 0 && (
          <Item {...STATES[isLost.value ? "unknown" : "up"]}>
            <p>{isLost.value ? "Not known" : "No alarms"}</p>
          </Item>
        )}
        {[...linksDown.value, ...links.value.filter((link) => !isFaulty(link))].map((link) => (
          <LinkItem key={link.id} link={link} />
        ))}
      </ul>
    </Panel>
  );
}
