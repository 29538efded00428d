import { useSignal } from "@preact/signals";
import { post } from "../api/client";
import { Button } from "../parts/Button";
import { conclude, Dialog } from "../parts/Dialog";
import { shownRollCall } from "../screens/RollCalls";
import { open } from "../state/overlays";
import { barToActing } from "../state/session";
import { go } from "../state/view";
import { nameOf } from "../state/words";
import { whoIsIn } from "./questions";

function RollCallDialog({ group }: { group: string }) {
  const silent = useSignal(false);
  async function start() {
    const answer = await post<{ id: string; changed: boolean }>("roll-calls", { group, silent: silent.value });
    shownRollCall.value = answer.id;
    go("roll-call");
    return answer.changed ? null : `${nameOf(group)} has a roll call already, which goes on.`;
  }
  const action = (
    <Button look="primary" bar={barToActing.value} onClick={() => conclude("start the roll call", start)}>
      Start the roll call
    </Button>
  );
  return (
    <Dialog title={`Roll call of ${nameOf(group)}?`} actions={action}>
      <p>Each member is asked to answer with a press or a message. {whoIsIn([group])}</p>
      <label class="row boxed">
        <input type="checkbox" onChange={(event) => (silent.value = event.currentTarget.checked)} />
        Ask by message only, and play nothing
      </label>
    </Dialog>
  );
}

export function askForRollCall(group: string) {
  open(<RollCallDialog group={group} />);
}
