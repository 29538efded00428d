import { ClipboardCheck, History, Map, MessageSquare, RadioTower, type LucideIcon } from "lucide-preact";
import { troubleCount } from "../screens/live/Health";
import { unread } from "../screens/Messages";
import { live } from "../state/live";
import { view, type View } from "../state/view";

export function Badge({ count, meaning }: { count: number; meaning: string }) {
  if (count === 0) return null;
  return (
    <span class="badge">
      {count > 99 ? "99+" : count}
      <span class="unseen"> {meaning}</span>
    </span>
  );
}

function Link(props: { to: View; icon: LucideIcon; name: string; count?: number; meaning?: string }) {
  return (
    <a href={`#${props.to}`} aria-current={view.value === props.to ? "page" : undefined}>
      <props.icon />
      {props.name} <Badge count={props.count ?? 0} meaning={props.meaning ?? ""} />
    </a>
  );
}

export function Navigation() {
  const running = [...live.roll_calls.value.values()].filter((it) => it.running);
  const missing = running.reduce((sum, { tally }) => sum + tally.missing, 0);
  return (
    <nav class="navigation chrome" aria-label="Screens">
      <Link to="live" icon={RadioTower} name="Live" count={troubleCount.value} meaning="in trouble" />
      <Link to="map" icon={Map} name="Map" />
      <Link to="messages" icon={MessageSquare} name="Messages" count={unread.value} meaning="new" />
      <Link to="roll-call" icon={ClipboardCheck} name="Roll call" count={missing} meaning="missing" />
      <Link to="recordings" icon={History} name="Recordings" />
    </nav>
  );
}
