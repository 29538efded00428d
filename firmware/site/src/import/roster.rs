//! Turns a sheet's cells into users.

use std::collections::{HashMap, HashSet};

use mcptt::config::{Config, User};
use unicode_normalization::UnicodeNormalization;

use super::{
    columns::Column,
    ids::{Fault, Found, Ids, SEPARATORS, is_nothing},
    layout::Layout,
    sheet::{Line, Sheet},
};
use crate::{
    Problem,
    edit::Kind,
    identity,
    text::{LONGEST_LABEL, LONGEST_NAME, is_showable, tidy},
    twins::rounded_to,
};

type Result<T> = std::result::Result<T, Problem>;

const NAME_THE_ENCODING: &str = "save it as \"CSV UTF-8\", or name its code page, as in --encoding windows-1250";

#[derive(Default)]
pub(super) struct Roster {
    /// One for each user, with IDs spelled as the site spells them.
    pub(super) rows: Vec<Row>,
    /// By ID, as first written.
    pub(super) group_names: HashMap<String, String>,
    pub(super) has_groups: bool,
    pub(super) notes: Vec<Problem>,
    /// With any of these, the rest is not to be used.
    pub(super) faults: Vec<Problem>,
}

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) id: String,
    pub(super) name: Option<Name>,
    pub(super) sip: Option<String>,
    pub(super) password: Option<String>,
    pub(super) priority: Option<u8>,
    pub(super) organisation: Option<String>,
    pub(super) answer_mode: Option<String>,
    pub(super) groups: Vec<String>,
    pub(super) labels: Vec<(String, String)>,
}

pub(super) enum Name {
    /// A column of names says so.
    Given(String),
    /// It is how the sheet spells the ID, and replaces no other name.
    OfId(String),
}

struct Reader<'a> {
    sheet: &'a Sheet,
    layout: Layout,
    ids: Ids,
    users: HashMap<&'a str, &'a User>,
    /// What each ID and public identity of the site and of the rows so far is, and whose.
    taken: HashMap<String, &'static str>,
    public: HashMap<String, String>,
    roster: Roster,
}

impl Roster {
    pub(super) fn read(sheet: &Sheet, site: &Config) -> Result<Self> {
        let others =
            site.groups.iter().map(|it| (&it.id, "group")).chain(site.aliases.iter().map(|it| (&it.id, "alias")));
        let taken = site.users.iter().map(|it| (&it.id, "user")).chain(others);
        let mut reader = Reader {
            sheet,
            layout: Layout::of(sheet)?,
            ids: Ids::of(site),
            users: site.users.iter().map(|user| (user.id.as_str(), user)).collect(),
            taken: taken.map(|(id, what)| (identity(id), what)).collect(),
            public: HashMap::new(),
            roster: Self::default(),
        };
        if sheet.lines.is_empty() {
            return Err(reader.problem(&sheet.headings, "there are no users below the headings"));
        }
        reader.note_columns(site);
        let mut places = HashMap::<String, usize>::new();
        for line in &sheet.lines {
            let Some(row) = reader.row(line) else { continue };
            match places.get(&row.id) {
                Some(&place) => reader.merge(line, place, row),
                None => {
                    places.insert(row.id.clone(), reader.roster.rows.len());
                    reader.roster.rows.push(row);
                }
            }
        }
        Ok(Self { has_groups: reader.layout.has(Column::Groups), ..reader.roster })
    }
}

impl Reader<'_> {
    fn problem(&self, line: &Line, cause: impl Into<String>) -> Problem {
        Problem::new(&self.sheet.path, Some(line.number), cause)
    }

    fn note(&mut self, line: &Line, cause: String, suggestion: impl Into<String>) {
        self.roster.notes.push(self.problem(line, cause).suggest(suggestion));
    }

    /// A bad cell is put aside, so that the rest of the sheet is looked at too.
    fn sound<T>(&mut self, line: &Line, read: std::result::Result<T, Fault>) -> Option<T> {
        let fault = |(cause, suggestion): Fault| match suggestion {
            "" => self.problem(line, cause),
            _ => self.problem(line, cause).suggest(suggestion),
        };
        read.map_err(fault).map_err(|fault| self.roster.faults.push(fault)).ok()
    }

    fn row(&mut self, line: &Line) -> Option<Row> {
        let name = self.layout.name(line);
        let user = self.user_cell(line, name.as_deref());
        let user = self.sound(line, user)?;
        let user = self.entry(line, Kind::User, &user, name.is_none() || self.layout.has_ids_from_names);
        let known = user.as_ref().and_then(|user| self.users.get(user.id.as_str()).copied());
        let [sip, password, priority, organisation, answer_mode] =
            [Column::Sip, Column::Password, Column::Priority, Column::Organisation, Column::AnswerMode]
                .map(|column| self.layout.cell(line, column));
        // What the site has already need not be anything that a sheet could give it.
        let sip = sip.filter(|cell| known.is_none_or(|user| user.sip != *cell));
        let password =
            password.filter(|cell| known.and_then(|it| it.password.as_ref()).is_none_or(|it| it.0.trim() != *cell));
        let sip = sip.and_then(|cell| self.sound(line, self.ids.uri(cell)));
        let password = password.and_then(|cell| self.sound(line, self.password(cell)));
        let priority = priority.and_then(|cell| self.sound(line, self::priority(cell)));
        let answer_mode = answer_mode.and_then(|cell| self.sound(line, self::answer_mode(cell)));
        let groups = self.groups(line);
        let Found { id, name: spelling, .. } = user?;
        self.refuse_shared_identity(line, &id, sip.as_deref().or(known.map(|user| user.sip.as_str())));
        let name = match (name, spelling) {
            (Some(name), _) => self.text(line, "name", &name, LONGEST_NAME).map(Name::Given),
            (None, Some(name)) => self.text(line, "name", &name, LONGEST_NAME).map(Name::OfId),
            (None, None) => None,
        };
        let columns = self.layout.labels.clone();
        let label =
            |(at, key): (usize, String)| Some((self.text(line, &key, line.cells.get(at)?, LONGEST_LABEL)?, key));
        let labels = columns.into_iter().filter_map(label).map(|(text, key)| (key, text)).collect();
        let organisation = organisation.map(tidy);
        Some(Row { line: line.number, id, name, sip, password, priority, organisation, answer_mode, groups, labels })
    }

    fn user_cell(&self, line: &Line, name: Option<&str>) -> std::result::Result<String, Fault> {
        let width = self.sheet.headings.cells.iter().rposition(|it| !it.is_empty()).map_or(0, |last| last + 1);
        if line.cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            let suggestion = "give the column a heading, or put quotes around a cell that holds a list";
            return Err(("this row has more cells than there are headings".into(), suggestion));
        }
        let user = if self.layout.has(Column::User) { self.layout.cell(line, Column::User) } else { name };
        let user = user.ok_or(("this row names no user".to_owned(), "fill it in or delete it"))?;
        if ["total", "totals", "grand total", "sum"].contains(&user.trim_end_matches(':').to_lowercase().as_str()) {
            return Err(("this row is a total, not a user".into(), "delete it"));
        }
        Ok(user.to_owned())
    }

    fn entry(&mut self, line: &Line, kind: Kind, cell: &str, by_name: bool) -> Option<Found> {
        let what = if kind == Kind::User { "user" } else { "group" };
        let found = self.ids.claim(kind, cell, by_name).and_then(|found| {
            match *self.taken.entry(identity(&found.id)).or_insert(what) {
                other if other != what => Err((
                    format!("duplicate: \"{}\" is already the {other} of that name", found.id),
                    "rename one of them",
                )),
                _ => Ok(found),
            }
        });
        let found = self.sound(line, found)?;
        if found.is_doubtful {
            let cause = format!("\"{cell}\" is a near twin of {}, and is taken to be that {what}", found.id);
            self.note(line, cause, "if it is another, give it another name");
        }
        Some(found)
    }

    fn groups(&mut self, line: &Line) -> Vec<String> {
        let cells = self.layout.cells(line, Column::Groups).into_iter();
        let split =
            |cell| if self.ids.is_one_group(cell) { vec![cell] } else { str::split(cell, SEPARATORS).collect() };
        let names: Vec<_> = cells.flat_map(split).map(str::trim).filter(|name| !is_nothing(name)).collect();
        let mut groups = Vec::new();
        for name in names {
            let Some(Found { id, name, .. }) = self.entry(line, Kind::Group, name, true) else { continue };
            if let Some(name) = name.and_then(|name| self.text(line, "group's name", &name, LONGEST_NAME)) {
                self.roster.group_names.entry(id.clone()).or_insert(name);
            }
            groups.push(id);
        }
        groups
    }

    fn refuse_shared_identity(&mut self, line: &Line, id: &str, sip: Option<&str>) {
        let Some(sip) = sip else { return };
        let owner = self.public.entry(identity(sip)).or_insert_with(|| id.to_owned());
        if owner != id {
            let cause = format!("duplicate: \"{sip}\" is already the public identity of {owner}");
            self.sound::<()>(line, Err((cause, "change one of the two")));
        }
    }

    /// Text that is only shown never keeps a user out.
    fn text(&mut self, line: &Line, what: &str, cell: &str, longest: usize) -> Option<String> {
        let text = tidy(cell);
        let fault = match () {
            () if !is_showable(&text) => "has a control character".to_owned(),
            () if text.chars().count() > longest => format!("is over {longest} characters"),
            () => return Some(text).filter(|text| !text.is_empty()),
        };
        self.note(line, format!("the {what} {fault}, and is left out"), "type it again, or shorten it");
        None
    }

    fn password(&self, text: &str) -> std::result::Result<String, Fault> {
        if rounded_to(text).is_some() {
            let cause = "the password is a number that the spreadsheet has rounded";
            Err((cause.into(), "format the column as text, and type it again"))
        } else if text.contains(char::is_control) {
            Err(("the password has a line break or a control character".into(), ""))
        } else if self.sheet.is_encoding_assumed && !text.is_ascii() {
            let cause = "the password has letters beyond ASCII, and the file does not say how they are encoded";
            Err((cause.into(), NAME_THE_ENCODING))
        } else {
            Ok(text.to_owned())
        }
    }

    /// A user may have several rows, such as one for each group, if they agree on all that the gateway acts on.
    fn merge(&mut self, line: &Line, place: usize, other: Row) {
        fn agree<T: PartialEq>(first: &mut Option<T>, second: Option<T>) -> bool {
            let agrees = first.is_none() || second.is_none() || *first == second;
            *first = first.take().or(second);
            agrees
        }
        let row = &mut self.roster.rows[place];
        row.groups.extend(other.groups);
        let agreements = [
            ("SIP identity", agree(&mut row.sip, other.sip)),
            ("password", agree(&mut row.password, other.password)),
            ("priority", agree(&mut row.priority, other.priority)),
            ("organisation", agree(&mut row.organisation, other.organisation)),
            ("answer mode", agree(&mut row.answer_mode, other.answer_mode)),
        ];
        let mut differing = Vec::new();
        match (&row.name, other.name) {
            (Some(Name::Given(first)), Some(Name::Given(second))) if *first != second => differing.push("name".into()),
            (None, name) | (Some(Name::OfId(_)), name @ Some(Name::Given(_))) => row.name = name,
            _ => {}
        }
        for (key, text) in other.labels {
            match row.labels.iter().find(|(first, _)| *first == key) {
                Some((_, first)) => differing.extend((*first != text).then_some(key)),
                None => row.labels.push((key, text)),
            }
        }
        let twice = format!("{} is on line {} too, with another", row.id, row.line);
        if let Some((what, _)) = agreements.iter().find(|(_, agrees)| !agrees) {
            self.sound::<()>(line, Err((format!("{twice} {what}"), "")));
        } else if !differing.is_empty() {
            let cause = format!("{twice} {}, and the first is kept", differing.join(" and "));
            self.note(line, cause, "if they are two people, give each a call sign of their own");
        }
    }

    fn note_columns(&mut self, site: &Config) {
        let Sheet { headings, lines, is_encoding_assumed, .. } = self.sheet;
        let known: HashSet<_> =
            site.users.iter().flat_map(|user| user.labels.keys()).map(|it| it.to_lowercase()).collect();
        let has_text = |at: usize| lines.iter().any(|line| line.cells.get(at).is_some_and(|cell| !cell.is_empty()));
        let new = self.layout.labels.iter().filter(|(at, key)| !known.contains(&key.to_lowercase()) && has_text(*at));
        let lists =
            [("kept as labels", new.map(|(_, key)| key).collect()), ("not used", Vec::from_iter(&self.layout.unused))];
        for (fate, list) in lists.into_iter().filter(|(_, list)| !list.is_empty()) {
            let list: Vec<_> = list.iter().map(|heading| format!("\"{heading}\"")).collect();
            let cause = format!("{fate}: {}", list.join(", "));
            self.roster.notes.push(Problem::new(&self.sheet.path, Some(headings.number), cause));
        }
        let is_doubtful = |line: &&Line| line.cells.iter().any(|cell| !cell.is_ascii());
        if let Some(line) = [headings].into_iter().chain(lines).find(is_doubtful).filter(|_| *is_encoding_assumed) {
            let cause = "the file is not UTF-8, and is read as Windows-1252".into();
            self.note(line, cause, format!("if letters are wrong, {NAME_THE_ENCODING}"));
        }
    }
}

/// No message quotes the cell, because a row that has slipped by a column has a password there.
fn priority(text: &str) -> std::result::Result<u8, Fault> {
    let text: String = text.nfkc().collect();
    // "1,000" and "1.000" may mean a thousand.
    let is_grouped = text.split_once(['.', ',']).is_some_and(|(_, rest)| rest.len() == 3);
    let number = text.replace(',', ".").parse::<f64>().ok().filter(|&it| !is_grouped && it == f64::from(it as u8));
    number.map(|it| it as u8).ok_or(("the priority is not a whole number from 0 to 255".into(), ""))
}

fn answer_mode(text: &str) -> std::result::Result<String, Fault> {
    match text.to_lowercase().as_str() {
        "auto" | "automatic" => Ok("automatic".to_owned()),
        "manual" => Ok("manual".to_owned()),
        _ => Err(("the answer mode is neither \"automatic\" nor \"manual\"".into(), "")),
    }
}
