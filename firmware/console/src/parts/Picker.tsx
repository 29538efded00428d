import { useSignal, type Signal } from "@preact/signals";
import { SearchX } from "lucide-preact";
import { close, open } from "../state/overlays";
import { matching, nameOf, shortId } from "../state/words";
import { Dialog } from "./Dialog";
import { LongList } from "./LongList";
import { Empty, Search } from "./Panel";

const ROW_PX = 56;

export interface Choice {
  id: string;
  detail: string;
}

interface Props {
  label: string;
  choices: readonly Choice[];
  /** With these, each row is a checkbox. Without, it is a button. */
  ticked?: Signal<readonly string[]>;
  onPick?: (id: string) => void;
}

/** Picks users or groups from a list that may be long. */
export function Picker({ label, choices, ticked, onPick }: Props) {
  const search = useSignal("");
  const rows = matching(choices, search.value, ({ id, detail }) => `${nameOf(id)} ${shortId(id)} ${detail}`);
  const chosen = new Set(ticked?.value);

  function row({ id, detail }: Choice) {
    const words = (
      <span class="lines">
        <strong>{nameOf(id)}</strong> <span class="minor">{detail}</span>
      </span>
    );
    if (!ticked) {
      return (
        <button type="button" class="row" onClick={() => onPick?.(id)}>
          {words}
        </button>
      );
    }
    const toggle = () => (ticked.value = chosen.has(id) ? ticked.value.filter((it) => it !== id) : [...chosen, id]);
    return (
      <label class="row">
        <input type="checkbox" checked={chosen.has(id)} onChange={toggle} />
        {words}
      </label>
    );
  }

  return (
    <div class="picker">
      {choices.length > 8 && <Search label="Search" text={search} />}
      {rows.length === 0 && <Empty icon={SearchX}>There is nothing to choose.</Empty>}
      <LongList label={label} rows={rows} keyOf={({ id }) => id} heightOf={() => ROW_PX}>
        {row}
      </LongList>
    </div>
  );
}

export function pickOne(title: string, choices: readonly Choice[], onPick: (id: string) => void) {
  const pick = (id: string) => {
    close();
    onPick(id);
  };
  open(
    <Dialog key={title} title={title}>
      <Picker label={title} choices={choices} onPick={pick} />
    </Dialog>,
  );
}
