//! Turns a sheet's cells into users.

use std::collections::HashMap;

use super::{
    columns::{Column, recognise},
    sheet::{Line, Sheet},
};
use crate::{
    Problem,
    edit::{Draft, Kind},
    identity,
};

type Result<T> = std::result::Result<T, Problem>;

const NAME_THE_ENCODING: &str = "save it as \"CSV UTF-8\", or name its code page, as in --encoding windows-1250";

pub(super) struct Roster {
    /// One for each user, with IDs spelled as the site spells them.
    pub(super) rows: Vec<Row>,
    pub(super) has_groups: bool,
    pub(super) notes: Vec<Problem>,
}

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) id: String,
    pub(super) sip: Option<String>,
    pub(super) password: Option<String>,
    pub(super) priority: Option<u8>,
    pub(super) organisation: Option<String>,
    pub(super) answer_mode: Option<String>,
    pub(super) groups: Vec<String>,
}

struct Reader<'a> {
    sheet: &'a Sheet,
    draft: &'a Draft,
    /// What each of the sheet's columns is used for.
    columns: Vec<Option<Column>>,
    /// IDs by their identity in lower case: people do not mean another user by "Chief" than by "chief".
    spellings: HashMap<(Kind, String), Vec<String>>,
}

impl Roster {
    pub(super) fn read(sheet: &Sheet, draft: &Draft) -> Result<Self> {
        let mut reader = Reader { sheet, draft, columns: choose_columns(sheet)?, spellings: HashMap::new() };
        for kind in [Kind::User, Kind::Group] {
            for id in draft.ids(kind) {
                reader.spellings.entry((kind, identity(&id).to_lowercase())).or_default().push(id);
            }
        }
        let (mut rows, mut places) = (Vec::<Row>::new(), HashMap::<String, usize>::new());
        for line in &sheet.lines {
            let row = reader.row(line)?;
            match places.get(&row.id) {
                Some(&place) => rows[place].merge(row).map_err(|cause| reader.problem(line, cause))?,
                None => {
                    places.insert(row.id.clone(), rows.len());
                    rows.push(row);
                }
            }
        }
        if rows.is_empty() {
            return Err(reader.problem(&sheet.headings, "there are no users below the headings"));
        }
        Ok(Self { rows, has_groups: reader.columns.contains(&Some(Column::Groups)), notes: reader.notes() })
    }
}

impl Row {
    /// A user may have several rows, such as one for each group, if they agree.
    fn merge(&mut self, other: Self) -> std::result::Result<(), String> {
        fn agree<T: PartialEq>(first: &mut Option<T>, second: Option<T>) -> bool {
            let agrees = first.is_none() || second.is_none() || *first == second;
            *first = first.take().or(second);
            agrees
        }
        self.groups.extend(other.groups);
        let agreements = [
            ("SIP identity", agree(&mut self.sip, other.sip)),
            ("password", agree(&mut self.password, other.password)),
            ("priority", agree(&mut self.priority, other.priority)),
            ("organisation", agree(&mut self.organisation, other.organisation)),
            ("answer mode", agree(&mut self.answer_mode, other.answer_mode)),
        ];
        let conflict = agreements.iter().find(|(_, agrees)| !agrees);
        conflict
            .map_or(Ok(()), |(what, _)| Err(format!("{} is on line {} too, with another {what}", self.id, self.line)))
    }
}

fn choose_columns(sheet: &Sheet) -> Result<Vec<Option<Column>>> {
    let Line { number, cells, .. } = &sheet.headings;
    let named: Vec<_> = cells.iter().map(|heading| recognise(heading)).collect();
    let choose = |(place, found): (usize, &Option<(Column, usize)>)| {
        let is_best = |&(column, rank): &_| !named.iter().flatten().any(|it| it.0 == column && it.1 < rank);
        let Some((column, _)) = found.filter(is_best) else { return Ok(None) };
        match named[..place].iter().position(|earlier| earlier == found).filter(|_| column != Column::Groups) {
            Some(twin) => {
                let cause = format!("the columns \"{}\" and \"{}\" mean the same", cells[twin], cells[place]);
                Err(Problem::new(&sheet.path, Some(*number), cause).suggest("rename or delete the one not to use"))
            }
            None => Ok(Some(column)),
        }
    };
    named.iter().enumerate().map(choose).collect()
}

impl Reader<'_> {
    fn problem(&self, line: &Line, cause: impl Into<String>) -> Problem {
        Problem::new(&self.sheet.path, Some(line.number), cause)
    }

    fn cells<'a>(&self, line: &'a Line, wanted: Column) -> Vec<&'a str> {
        let cells = line.cells.iter().zip(&self.columns).filter(|(cell, it)| **it == Some(wanted) && !cell.is_empty());
        cells.map(|(cell, _)| cell.as_str()).collect()
    }

    fn row(&mut self, line: &Line) -> Result<Row> {
        let width = self.sheet.headings.cells.iter().rposition(|it| !it.is_empty()).map_or(0, |last| last + 1);
        if line.cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            let problem = self.problem(line, "this row has more cells than there are headings");
            return Err(problem.suggest("give the column a heading, or put quotes around a cell that holds a list"));
        }
        let [user, sip, password, priority, organisation, answer_mode] =
            [Column::User, Column::Sip, Column::Password, Column::Priority, Column::Organisation, Column::AnswerMode]
                .map(|column| self.cells(line, column).pop());
        let user =
            user.ok_or_else(|| self.problem(line, "this row names no user").suggest("fill it in or delete it"))?;
        if ["total", "totals", "grand total", "sum"].contains(&user.trim_end_matches(':').to_lowercase().as_str()) {
            return Err(self.problem(line, "this row is a total, not a user").suggest("delete it"));
        }
        let groups = self.cells(line, Column::Groups).into_iter().flat_map(|cell| cell.split([',', ';', '|', '\n']));
        let groups = groups.map(str::trim).filter(|name| !matches!(*name, "" | "-"));
        Ok(Row {
            line: line.number,
            id: self.known_id(line, Kind::User, user)?,
            sip: sip.map(|name| self.id(line, name)).transpose()?,
            password: password.map(|text| self.password(line, text)).transpose()?,
            priority: priority.map(|text| self.priority(line, text)).transpose()?,
            organisation: organisation.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" ")),
            answer_mode: answer_mode.map(|text| self.answer_mode(line, text)).transpose()?,
            groups: groups.map(|name| self.known_id(line, Kind::Group, name)).collect::<Result<_>>()?,
        })
    }

    /// A URI has no spaces, so "Engine 7" becomes `Engine-7`.
    fn id(&self, line: &Line, name: &str) -> Result<String> {
        self.refuse_rounding(line, name, &format!("\"{name}\""))?;
        let id = self.draft.full_id(&name.split_whitespace().collect::<Vec<_>>().join("-"));
        let (scheme, rest) = id.split_once(':').unwrap_or_default();
        let id = format!("{}:{rest}", scheme.to_lowercase());
        let is_plain = rest.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+%@[]:".contains(c));
        if !is_plain || name.contains('\n') || !["sip", "sips", "tel"].contains(&&id[..scheme.len()]) {
            let problem = self.problem(line, format!("\"{name}\" cannot be part of an ID"));
            return Err(problem.suggest("use letters from A to Z, digits, \"-\", \"_\" and \".\""));
        }
        Ok(id)
    }

    /// The entry that the name means, or else a new ID. "Engine 7" also finds an existing `engine7`.
    fn known_id(&mut self, line: &Line, kind: Kind, name: &str) -> Result<String> {
        let id = self.id(line, name)?;
        let joined = self.id(line, &name.split_whitespace().collect::<String>())?;
        let [key, joined] = [&id, &joined].map(|id| (kind, identity(id).to_lowercase()));
        match self.spellings.get(&key).or(self.spellings.get(&joined)).map(Vec::as_slice) {
            Some([only]) => Ok(only.clone()),
            Some(several) => several.iter().find(|it| identity(it) == identity(&id)).cloned().ok_or_else(|| {
                self.problem(line, format!("\"{name}\" could be {}", several.join(" or "))).suggest("spell it as one")
            }),
            None => {
                self.spellings.insert(key, vec![id.clone()]);
                Ok(id)
            }
        }
    }

    /// A spreadsheet saves a long number as 1.23457E+11, and its digits are then lost.
    fn refuse_rounding(&self, line: &Line, text: &str, what: &str) -> Result<()> {
        if text.contains("E+") && text.replace(',', ".").parse::<f64>().is_ok() {
            let problem = self.problem(line, format!("{what} is a number that the spreadsheet has rounded"));
            return Err(problem.suggest("format the column as text, and type it again"));
        }
        Ok(())
    }

    fn password(&self, line: &Line, text: &str) -> Result<String> {
        self.refuse_rounding(line, text, "the password")?;
        if text.contains(char::is_control) {
            return Err(self.problem(line, "the password has a line break or a control character"));
        }
        if self.sheet.is_encoding_assumed && !text.is_ascii() {
            let cause = "the password has letters beyond ASCII, and the file does not say how they are encoded";
            return Err(self.problem(line, cause).suggest(NAME_THE_ENCODING));
        }
        Ok(text.to_owned())
    }

    /// No message quotes the cell, because a row that has slipped by a column has a password there.
    fn priority(&self, line: &Line, text: &str) -> Result<u8> {
        // "1,000" and "1.000" may mean a thousand.
        let is_grouped = text.split_once(['.', ',']).is_some_and(|(_, rest)| rest.len() == 3);
        let number = text.replace(',', ".").parse::<f64>().ok().filter(|&it| !is_grouped && it == f64::from(it as u8));
        number.map(|it| it as u8).ok_or_else(|| self.problem(line, "the priority is not a whole number from 0 to 255"))
    }

    fn answer_mode(&self, line: &Line, text: &str) -> Result<String> {
        match text.to_lowercase().as_str() {
            "auto" | "automatic" => Ok("automatic".to_owned()),
            "manual" => Ok("manual".to_owned()),
            _ => Err(self.problem(line, "the answer mode is neither \"automatic\" nor \"manual\"")),
        }
    }

    fn notes(&self) -> Vec<Problem> {
        let Sheet { headings, lines, is_encoding_assumed, .. } = self.sheet;
        let unused = headings.cells.iter().zip(&self.columns).filter(|(it, used)| used.is_none() && !it.is_empty());
        let unused: Vec<_> = unused.map(|(heading, _)| format!("\"{heading}\"")).collect();
        let unused = (!unused.is_empty()).then(|| self.problem(headings, format!("not used: {}", unused.join(", "))));
        let is_doubtful = |line: &&Line| self.cells(line, Column::Organisation).iter().any(|cell| !cell.is_ascii());
        let doubtful = lines.iter().find(is_doubtful).filter(|_| *is_encoding_assumed).map(|line| {
            let problem = self.problem(line, "the file is not UTF-8, and is read as Windows-1252");
            problem.suggest(format!("if letters are wrong, {NAME_THE_ENCODING}"))
        });
        unused.into_iter().chain(doubtful).collect()
    }
}
