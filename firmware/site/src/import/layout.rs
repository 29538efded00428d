//! What each column of one sheet is used for.

use super::{
    columns::{Column, label_key, name_rank, recognise},
    sheet::{Line, Sheet},
};
use crate::{
    Problem,
    text::{LONGEST_NAME, is_showable, tidy},
};

pub(super) struct Layout {
    columns: Vec<Option<Column>>,
    /// The place and the key of each column of labels.
    pub(super) labels: Vec<(usize, String)>,
    /// The headings of the columns that have no use.
    pub(super) unused: Vec<String>,
    /// The IDs are made from people's names, and not from call signs.
    pub(super) has_ids_from_names: bool,
}

impl Layout {
    pub(super) fn of(sheet: &Sheet) -> Result<Self, Problem> {
        let headings = &sheet.headings.cells;
        let mut columns = best_columns(sheet)?;
        let place_of = |columns: &[_], column| columns.iter().position(|it| *it == Some(column));
        let user = place_of(&columns, Column::User);
        let name = (0..headings.len()).filter_map(|at| Some((name_rank(&headings[at])?, at))).min().map(|(_, at)| at);
        let halves = [Column::FirstName, Column::LastName].map(|half| place_of(&columns, half));
        if name.is_some() || halves.contains(&None) {
            halves.into_iter().flatten().for_each(|at| columns[at] = None);
        }
        name.filter(|_| name != user).into_iter().for_each(|at| columns[at] = Some(Column::Name));

        let (mut labels, mut unused) = (Vec::<(usize, String)>::new(), Vec::new());
        for (at, heading) in headings.iter().map(|heading| tidy(heading)).enumerate() {
            if columns[at].is_some() || heading.is_empty() {
                continue;
            }
            let is_free = |key: &&str| labels.iter().all(|(_, other)| other != key);
            match label_key(&heading)
                .filter(|key| key.chars().count() <= LONGEST_NAME && is_showable(key))
                .filter(is_free)
            {
                Some(key) => {
                    labels.push((at, key.to_owned()));
                    columns[at] = Some(Column::Label);
                }
                None => unused.push(heading),
            }
        }
        Ok(Self { columns, labels, unused, has_ids_from_names: user.is_none() || user == name })
    }

    pub(super) fn has(&self, column: Column) -> bool {
        self.columns.contains(&Some(column))
    }

    /// Those that are not empty.
    pub(super) fn cells<'a>(&self, line: &'a Line, wanted: Column) -> Vec<&'a str> {
        let cells = line.cells.iter().zip(&self.columns).filter(|(cell, it)| **it == Some(wanted) && !cell.is_empty());
        cells.map(|(cell, _)| cell.as_str()).collect()
    }

    pub(super) fn cell<'a>(&self, line: &'a Line, wanted: Column) -> Option<&'a str> {
        self.cells(line, wanted).pop()
    }

    /// From the columns of names, if there are any beside that of the IDs.
    pub(super) fn name(&self, line: &Line) -> Option<String> {
        let parts = [Column::Name, Column::FirstName, Column::LastName].map(|column| self.cells(line, column));
        Some(parts.concat().join(" ")).filter(|name| !name.is_empty())
    }
}

fn best_columns(sheet: &Sheet) -> Result<Vec<Option<Column>>, Problem> {
    let Line { number, cells, .. } = &sheet.headings;
    let named: Vec<_> = cells.iter().map(|heading| recognise(heading)).collect();
    let choose = |(place, found): (usize, &Option<(Column, usize)>)| {
        let is_best = |&(column, rank): &_| !named.iter().flatten().any(|it| it.0 == column && it.1 < rank);
        let Some((column, _)) = found.filter(is_best) else { return Ok(None) };
        match named[..place].iter().position(|earlier| earlier == found).filter(|_| column != Column::Groups) {
            Some(_) if matches!(column, Column::FirstName | Column::LastName) => Ok(None),
            Some(twin) => {
                let cause = format!("the columns \"{}\" and \"{}\" mean the same", cells[twin], cells[place]);
                Err(Problem::new(&sheet.path, Some(*number), cause).suggest("rename or delete the one not to use"))
            }
            None => Ok(Some(column)),
        }
    };
    named.iter().enumerate().map(choose).collect()
}
