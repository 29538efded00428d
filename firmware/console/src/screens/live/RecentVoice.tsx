import { History, Lock } from "lucide-preact";
import { BURST_PX, BurstRow } from "../../parts/BurstRow";
import { LongList } from "../../parts/LongList";
import { Empty, Panel } from "../../parts/Panel";
import { newestBursts } from "../../state/live";
import { barToReplay } from "../../state/session";

export function RecentVoice() {
  const [bursts, bar] = [newestBursts.value, barToReplay.value];
  return (
    <Panel title="Recent voice" summary={bar === null ? "Touch to replay" : "No replay"}>
      {bar !== null && <Empty icon={Lock}>{bar}</Empty>}
      {bar === null && bursts.length === 0 && <Empty icon={History}>Nothing has been said yet.</Empty>}
      <LongList label="Recent voice" rows={bar === null ? bursts : []} keyOf={({ id }) => id} heightOf={() => BURST_PX}>
        {(burst) => <BurstRow burst={burst} />}
      </LongList>
    </Panel>
  );
}
