use std::time::Duration;

use bodies::{Error, management::GroupDocument};

pub(crate) fn document(inner: &str) -> String {
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service' xmlns:cp='urn:ietf:params:xml:ns:common-policy' xmlns:v='urn:vendor'
         xmlns:g='urn:3gpp:ns:mcpttGroupInfo:1.0'><list-service uri='sip:g@a'>{inner}</list-service></group>"
    )
}

fn group(inner: &str) -> Result<GroupDocument, Error> {
    GroupDocument::parse(document(inner).as_bytes()).map(|mut groups| groups.remove(0))
}

pub(crate) fn ruleset(rules: &[(&str, bool)]) -> String {
    let rule = |(conditions, allowed): &(&str, bool)| {
        let actions = format!("<cp:actions><join-handling>{allowed}</join-handling></cp:actions>");
        format!("<cp:rule><cp:conditions>{conditions}</cp:conditions>{actions}</cp:rule>")
    };
    format!("<cp:ruleset>{}</cp:ruleset>", rules.iter().map(rule).collect::<String>())
}

#[test]
fn rules_match_and_combine_as_common_policy_says() {
    let allowed = |rules: &[(&str, bool)]| {
        let ruleset = group(&ruleset(rules)).unwrap().ruleset;
        ["sip:x@a", "sip:y@a", "sip:x@b"].map(|user| ruleset.allows(user, "join-handling"))
    };
    let one = "<cp:identity><cp:one id='sip:x@A'/></cp:identity>";
    let many = "<cp:identity><cp:many domain='a'><cp:except id='sip:x@a'/></cp:many></cp:identity>";
    assert_eq!(allowed(&[]), [false; 3]);
    assert_eq!(allowed(&[("", true)]), [true; 3]);
    assert_eq!(allowed(&[("<is-list-member/>", false), (one, true)]), [true, false, false]);
    assert_eq!(allowed(&[("<is-list-member/>", true), (one, false)]), [true; 3]);
    assert_eq!(allowed(&[(many, true)]), [false, true, false]);
    assert_eq!(allowed(&[("<is-list-member/><v:is-list-member/>", true)]), [false; 3]);
}

#[test]
fn durations_are_xml_schema_durations() {
    let hang =
        |text| group(&format!("<g:on-network-hang-timer>{text}</g:on-network-hang-timer>")).map(|g| g.hang_timer);
    for (text, milliseconds) in [("PT30S", 30_000), ("PT0.5S", 500), ("P0Y0M1DT1H1M1S", 90_061_000), ("PT2M", 120_000)]
    {
        assert_eq!(hang(text), Ok(Some(Duration::from_millis(milliseconds))));
    }
    for text in ["30", "P", "PT", "P2M", "-PT1S", "PT-1S", "PT1S1M", "PT1e9S"] {
        assert!(hang(text).unwrap_err().to_string().contains("such as PT30S"), "{text}");
    }
}

#[test]
fn markers_count_by_presence_unless_they_say_false() {
    let disabled = |inner| group(inner).unwrap().disabled;
    assert!(disabled("<g:on-network-disabled/>"));
    assert!(!disabled("<g:on-network-disabled>false</g:on-network-disabled>"));
    assert!(!disabled("<v:on-network-disabled/>"));
}

#[test]
fn a_group_that_cannot_be_served_is_refused() {
    let message = |inner| group(inner).unwrap_err().to_string();
    assert!(message("<v:geofence must-understand='true'/>").contains("<geofence> is an extension"));
    assert!(message("<supported-services><service/></supported-services>").contains("not an MCPTT group"));
}
