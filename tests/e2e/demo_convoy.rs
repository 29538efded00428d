//! `talkgate demo convoy`, judged by the recordings that it leaves.

use crate::demo::play;
use crate::demo_mutual_aid::pitches_heard;

#[test]
fn each_crew_hears_the_other_only_while_the_vehicles_are_together() {
    let folder = tempfile::tempdir().unwrap();
    play(folder.path(), "/proc/nowhere", &["convoy"]);
    // The chief's tone is 330 Hz, the ladder's 523, the rescue's 660 and the pump's 880.
    for (unit, pitches) in [
        ("chief", &[523, 880][..]),
        ("pump", &[330, 523, 330]),
        ("ladder", &[330, 880, 330, 660]),
        ("rescue", &[523, 330, 523, 880, 330]),
    ] {
        assert_eq!(pitches_heard(folder.path(), unit), pitches, "{unit}");
    }
}
