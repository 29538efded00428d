//! Whether a vehicle of a fleet can take over from the others, and they from it. The link's own faults are alarms.

use control::FleetHealth;

use super::{Check, Finding};

const FLEET: Check = Check("fleet");

pub(super) fn examine(health: &FleetHealth) -> Vec<Finding> {
    let covered = match (&health.covered_by, health.vehicles_in_reach) {
        (Some(heir), _) => FLEET.ok(format!("{heir} would take over this vehicle's handsets")),
        (None, 0) => FLEET.skip("no other vehicle is in reach"),
        (None, _) => FLEET.warn(
            "no vehicle in reach would take over this one's handsets",
            "that needs one on the same link and in the same subnet; run `talkgate doctor` there",
        ),
    };
    let covering = health.cannot_cover.as_ref().map(|cause| {
        FLEET.warn(
            format!("this vehicle cannot take over from another: {cause}"),
            "give it an Ethernet address; the service gets the capabilities at its first restart in a fleet",
        )
    });
    std::iter::once(covered).chain(covering).collect()
}

#[cfg(test)]
mod tests {
    use super::{super::Verdict, *};

    #[test]
    fn it_warns_only_when_a_takeover_that_one_would_expect_cannot_happen() {
        let verdicts =
            |json| examine(&serde_json::from_str(json).unwrap()).iter().map(|it| it.verdict).collect::<Vec<_>>();
        assert!(verdicts("{}") == [Verdict::Skip]);
        assert!(verdicts(r#"{"vehicles_in_reach": 1, "covered_by": "engine2"}"#) == [Verdict::Ok]);
        assert!(verdicts(r#"{"vehicles_in_reach": 1, "cannot_cover": "no rights"}"#) == [Verdict::Warn; 2]);
    }
}
