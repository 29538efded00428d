//! What people call the columns of a roster.

use crate::text::fold;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    User,
    Sip,
    Password,
    Priority,
    Groups,
    Organisation,
    AnswerMode,
    /// These three give the display name.
    Name,
    FirstName,
    LastName,
    Label,
}

/// Headings without case, spaces or punctuation. Where a sheet has several for one column, the earlier line wins.
const HEADINGS: &[(Column, &str)] = &[
    (Column::User, "mcpttid mcptt mcpttuserid"),
    (Column::User, "user userid username login account"),
    (Column::User, "id uri identity"),
    (Column::User, "callsign"),
    (Column::User, "unit unitid unitname radio radioid radioname handset apparatus"),
    (Column::User, "name member"),
    (Column::User, "displayname fullname"),
    (Column::FirstName, "firstname givenname forename"),
    (Column::LastName, "lastname surname familyname"),
    (Column::Sip, "sip sipuri sipid sipaddress sipidentity publicidentity publicuseridentity impu"),
    (Column::Password, "password passwd pass pwd pw passphrase passcode secret sippassword"),
    (Column::Priority, "priority prio pri floorpriority userpriority prioritylevel"),
    (Column::Groups, "group groups talkgroup talkgroups tg tgs channel channels memberof"),
    (Column::Organisation, "organisation organization org"),
    (Column::Organisation, "agency department dept brigade"),
    (Column::AnswerMode, "answermode answer"),
];

/// The column that a heading names, and its rank among the headings for it. `Group 2` and `Priority (0-255)` count.
pub(super) fn recognise(heading: &str) -> Option<(Column, usize)> {
    let word = word(heading);
    let stem = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let matches = |&(column, names): &(Column, &str)| {
        names.split(' ').any(|name| name == if column == Column::Groups { stem } else { &word })
    };
    HEADINGS.iter().position(matches).map(|rank| (HEADINGS[rank].0, rank))
}

fn word(heading: &str) -> String {
    let words = heading.split(['(', '[']).next().unwrap_or_default().to_lowercase();
    words.chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The rank of a heading for the display name, whether or not the ID is made from the same column.
pub(super) fn name_rank(heading: &str) -> Option<usize> {
    ["displayname", "fullname", "name", "member"].iter().position(|name| *name == word(heading))
}

/// Makes any heading that of a label.
const LABEL: &str = "label:";

/// Labels are shown and exported, so a column that looks like a secret does not become one.
fn is_secret(heading: &str) -> bool {
    const PARTS: &str = "passw passphrase passcode secret kennwort motdepasse contrasena wachtwoord losenord";
    const WORDS: &str = "pass pwd pw pin puk key token hash psk senha haslo пароль 密码";
    let mut words = heading.split(|c: char| !c.is_alphabetic()).map(fold);
    PARTS.split(' ').any(|part| fold(heading).contains(part)) || words.any(|it| WORDS.split(' ').any(|word| word == it))
}

/// The key under which a column that has no other use is kept.
pub(super) fn label_key(heading: &str) -> Option<&str> {
    let asked = heading.split_at_checked(LABEL.len()).filter(|(start, _)| start.eq_ignore_ascii_case(LABEL));
    asked.map(|(_, key)| key.trim()).or((!is_secret(heading)).then_some(heading)).filter(|key| !key.is_empty())
}

/// The heading that is read back as this label, beside the columns of an export.
pub(crate) fn label_heading(key: &str) -> String {
    let has_other_use = recognise(key).is_some_and(|(column, rank)| column != Column::User || rank == 0);
    let is_plain = !has_other_use && name_rank(key).is_none() && label_key(key) == Some(key);
    if is_plain { key.to_owned() } else { format!("{LABEL} {key}") }
}
