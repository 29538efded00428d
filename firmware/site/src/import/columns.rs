//! What people call the columns of a roster.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    User,
    Sip,
    Password,
    Priority,
    Groups,
    Organisation,
    AnswerMode,
}

/// Headings without case, spaces or punctuation. Where a sheet has several for one column, the earlier line wins.
const HEADINGS: &[(Column, &str)] = &[
    (Column::User, "mcpttid mcptt mcpttuserid"),
    (Column::User, "user userid username login account"),
    (Column::User, "id uri identity"),
    (Column::User, "callsign"),
    (Column::User, "unit unitid unitname radio radioid radioname handset apparatus"),
    (Column::User, "name member"),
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
    let words = heading.split(['(', '[']).next().unwrap_or_default().to_lowercase();
    let word: String = words.chars().filter(|c| c.is_alphanumeric()).collect();
    let stem = word.trim_end_matches(|c: char| c.is_ascii_digit());
    let matches = |&(column, names): &(Column, &str)| {
        names.split(' ').any(|name| name == if column == Column::Groups { stem } else { &word })
    };
    HEADINGS.iter().position(matches).map(|rank| (HEADINGS[rank].0, rank))
}
