//! Makes one user or group what the sheet says. An empty cell, or one that says what holds already, changes nothing.

use std::path::Path;

use anyhow::Result;
use mcptt::config::User;

use super::roster::{Name, Row};
use crate::{
    Problem,
    edit::{Draft, Kind, Retired, Retirement},
    export::answer_mode,
    identity,
    text::{MAX_LABELS, fold, tidy},
    twins::is_rounding_of,
};

pub(super) struct Changes<'a> {
    pub(super) draft: &'a mut Draft,
    pub(super) sheet: &'a Path,
    pub(super) is_encoding_assumed: bool,
    pub(super) replace_passwords: bool,
    pub(super) retired: Retired,
    pub(super) notes: Vec<Problem>,
}

impl Changes<'_> {
    fn note(&mut self, row: &Row, cause: String, suggestion: &str) {
        self.notes.push(Problem::new(self.sheet, Some(row.line), cause).suggest(suggestion));
    }

    /// `before` is the user as the site has it, with its profile and its defaults.
    pub(super) fn user(&mut self, row: &Row, before: Option<&User>) -> Result<()> {
        let id = &row.id;
        if before.is_none() {
            self.draft.add(Kind::User, id)?;
        }
        let old_name = before.and_then(|user| user.name.as_deref());
        let name = match &row.name {
            Some(Name::Given(name)) => Some(name),
            Some(Name::OfId(name)) if is_better_spelling(name, old_name) => Some(name),
            _ => None,
        };
        if let Some(name) = name.filter(|name| self.differs(row, old_name, name)) {
            self.draft.set(Kind::User, id, "name", name)?;
        }
        if let Some(sip) = row.sip.as_ref().filter(|sip| before.is_none_or(|it| identity(&it.sip) != identity(sip))) {
            self.draft.set(Kind::User, id, "sip", sip)?;
        }
        self.password(row, before)?;
        let old_organisation = before.and_then(|user| user.organisation.as_deref());
        if let Some(text) = row.organisation.as_ref().filter(|text| self.differs(row, old_organisation, text)) {
            self.draft.set(Kind::User, id, "organisation", text)?;
        }
        let old_mode = before.and_then(|user| user.answer_mode).map(answer_mode);
        if let Some(mode) = row.answer_mode.as_deref().filter(|&mode| old_mode != Some(mode)) {
            self.draft.set(Kind::User, id, "answer_mode", mode)?;
        }
        if let Some(priority) = row.priority.filter(|&priority| before.is_none_or(|user| user.priority != priority)) {
            self.draft.set(Kind::User, id, "priority", i64::from(priority))?;
        }
        self.labels(row, before)
    }

    fn labels(&mut self, row: &Row, before: Option<&User>) -> Result<()> {
        let mut labels = before.map(|user| user.labels.clone()).unwrap_or_default();
        for (key, text) in &row.labels {
            // "RANK" is the label "Rank", unless the row has both.
            let is_same = |old: &&String| {
                old.to_lowercase() == key.to_lowercase() && row.labels.iter().all(|(other, _)| other != *old)
            };
            let key = if labels.contains_key(key) { key } else { labels.keys().find(is_same).unwrap_or(key) }.clone();
            if labels.len() == MAX_LABELS && !labels.contains_key(&key) {
                self.note(row, format!("\"{key}\" is past the limit of {MAX_LABELS} labels"), "delete some columns");
            } else if self.differs(row, labels.get(&key).map(String::as_str), text) {
                self.draft.write_label(&row.id, &key, Some(text))?;
                labels.insert(key, text.clone());
            }
        }
        Ok(())
    }

    /// A sheet that is saved in a code page loses the letters that it lacks, and that is no change of name.
    fn differs(&mut self, row: &Row, old: Option<&str>, new: &str) -> bool {
        let Some(old) = old.map(tidy) else { return true };
        if old == new {
            return false;
        }
        if is_same_number(&old, new) {
            let cause = format!("\"{new}\" is how a spreadsheet saves \"{old}\", which is kept");
            self.note(row, cause, "format the column as text");
            return false;
        }
        let is_lossy = self.is_encoding_assumed || new.contains('?');
        let is_loss = |(old, new): (char, char)| {
            let is_beyond_the_page = old > '\u{ff}' && (new == '?' || fold(&old.to_string()) == fold(&new.to_string()));
            old == new || is_beyond_the_page || !old.is_ascii() && new == '?'
        };
        if is_lossy && old.chars().count() == new.chars().count() && old.chars().zip(new.chars()).all(is_loss) {
            let cause = format!("\"{new}\" has lost letters in being saved, so \"{old}\" is kept");
            self.note(row, cause, "save the sheet as \"CSV UTF-8\"");
            return false;
        }
        true
    }

    /// Nothing tells an old sheet from a new one, so a password that a user has, or once had, changes only if asked.
    fn password(&mut self, row: &Row, before: Option<&User>) -> Result<()> {
        const ASK: &str = "if the sheet is right, import it with --replace-passwords";
        let id = &row.id;
        let mut chosen = row.password.as_deref();
        if let Some(password) = chosen {
            if self.draft.has_password(id, Some(password))? {
                return Ok(());
            }
            let sip = row.sip.as_ref().or(before.map(|user| &user.sip)).unwrap_or(id);
            let refusal = match self.retired.find(id, sip, password) {
                Some(Retirement::Lost) => Some(("is that of a lost radio", "take it out of the sheet")),
                _ if self.replace_passwords => None,
                Some(Retirement::Old) => Some(("is an old one", ASK)),
                None => self.draft.has_password(id, None)?.then_some(("is not the one in use", ASK)),
            };
            if let Some((fault, suggestion)) = refusal {
                self.note(row, format!("the sheet's password for {id} {fault}, and is not taken"), suggestion);
                chosen = None;
            }
        }
        if chosen.is_some() || before.is_none() { self.draft.set_password(id, chosen) } else { Ok(()) }
    }
}

/// Whether `new` is a whole number that has lost its leading zeros, gained decimals or been rounded.
fn is_same_number(old: &str, new: &str) -> bool {
    let value = |text: &str| text.replace(',', ".").parse::<f64>().ok();
    let is_whole = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let has_lost_form = if is_whole(new) { old.trim_start_matches('0') == new } else { value(old) == value(new) };
    !old.is_empty() && is_whole(old) && (has_lost_form || is_rounding_of(new, old))
}

/// Whether a sheet's spelling of an ID should be the display name: there is none, or it is the same but for accents.
pub(super) fn is_better_spelling(new: &str, old: Option<&str>) -> bool {
    old.is_none_or(|old| old.is_ascii() && !new.is_ascii() && fold(old) == fold(new))
}
