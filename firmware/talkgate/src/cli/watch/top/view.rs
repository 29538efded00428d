//! What `top` is looking at, and how the keys move it.

use control::watch::{Call, Kept, Ladder, Rung};
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use site::Directory;

use super::snapshot::Snapshot;

#[derive(Clone, Copy)]
pub(super) enum Row<'a> {
    Controlled(&'a Call),
    Other(&'a Kept),
}

impl<'a> Row<'a> {
    fn id(self) -> &'a str {
        match self {
            Self::Controlled(call) => &call.id,
            Self::Other(call) => &call.id,
        }
    }
}

/// A place in a list, and the first row on the screen.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    pub(super) at: usize,
    pub(super) top: usize,
}

pub(super) struct OpenCall {
    pub(super) id: String,
    /// The last that was had, and why there is no newer one.
    pub(super) ladder: Option<Ladder>,
    pub(super) problem: Option<String>,
    pub(super) cursor: Cursor,
    /// The message that is being read, and its first line on the screen.
    pub(super) message: Option<(Rung, usize)>,
}

pub(super) struct View {
    pub(super) snapshot: Snapshot,
    pub(super) names: Directory,
    /// Why the snapshot is stale.
    pub(super) problem: Option<String>,
    pub(super) cursor: Cursor,
    pub(super) open: Option<OpenCall>,
    /// How many rows a page has, as last drawn.
    pub(super) page: usize,
    pub(super) has_colour: bool,
    pub(super) is_live: bool,
}

impl View {
    pub(super) fn new(snapshot: Snapshot, names: Directory, has_colour: bool) -> Self {
        Self {
            snapshot,
            names,
            problem: None,
            cursor: Cursor::default(),
            open: None,
            page: 1,
            has_colour,
            is_live: true,
        }
    }

    pub(super) fn rows(&self) -> Vec<Row<'_>> {
        let Snapshot { calls, other_calls, .. } = &self.snapshot;
        calls.iter().map(Row::Controlled).chain(other_calls.iter().map(Row::Other)).collect()
    }

    pub(super) fn open_call(&self) -> Option<&str> {
        self.open.as_ref().map(|open| open.id.as_str())
    }

    /// The cursor stays on its call, except that from the first row it follows whatever is most urgent.
    pub(super) fn show_snapshot(&mut self, snapshot: Result<Box<Snapshot>, String>) {
        let chosen = self.rows().get(self.cursor.at).filter(|_| self.cursor.at > 0).map(|row| row.id().to_owned());
        self.problem = snapshot.map(|snapshot| self.snapshot = *snapshot).err();
        self.cursor.at = self.rows().iter().position(|row| Some(row.id()) == chosen.as_deref()).unwrap_or(0);
    }

    /// The cursor stays on its message, except that from the last row it follows new ones.
    pub(super) fn show_ladder(&mut self, id: &str, ladder: Result<Ladder, String>) {
        let Some(open) = self.open.as_mut().filter(|open| open.id == id) else { return };
        let new = match ladder {
            Ok(new) => new,
            Err(problem) => return open.problem = Some(problem),
        };
        if let Some(old) = &open.ladder {
            let chosen = old.rungs.get(open.cursor.at).filter(|_| open.cursor.at + 1 < old.rungs.len());
            let same =
                chosen.map(|old| new.rungs.iter().position(|it| it.serial == old.serial).unwrap_or(open.cursor.at));
            open.cursor.at = same.unwrap_or(usize::MAX).min(new.rungs.len().saturating_sub(1));
        }
        (open.ladder, open.problem) = (Some(new), None);
    }

    /// Returns false to quit.
    pub(super) fn press(&mut self, key: KeyEvent) -> bool {
        let page = self.page as isize;
        match key.code {
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return false,
            KeyCode::Char('q') => return false,
            KeyCode::Up | KeyCode::Char('k') => self.step(-1),
            KeyCode::Down | KeyCode::Char('j') => self.step(1),
            KeyCode::PageUp | KeyCode::Char('b') => self.step(-page),
            KeyCode::PageDown | KeyCode::Char(' ') => self.step(page),
            KeyCode::Home | KeyCode::Char('g') => self.step(isize::MIN),
            KeyCode::End | KeyCode::Char('G') => self.step(isize::MAX),
            KeyCode::Enter | KeyCode::Right | KeyCode::Char('l') => self.drill(),
            KeyCode::Esc | KeyCode::Left | KeyCode::Backspace | KeyCode::Char('h') => {
                self.open.take_if(|open| open.message.take().is_none());
            }
            _ => {}
        }
        true
    }

    fn step(&mut self, by: isize) {
        let calls = self.rows().len();
        let (at, rows) = match &mut self.open {
            None => (&mut self.cursor.at, calls),
            // Only the screen knows how many lines the text is wrapped to.
            Some(OpenCall { message: Some((_, top)), .. }) => (top, usize::MAX),
            Some(open) => (&mut open.cursor.at, open.ladder.as_ref().map_or(0, |ladder| ladder.rungs.len())),
        };
        *at = at.saturating_add_signed(by).min(rows.saturating_sub(1));
    }

    fn drill(&mut self) {
        if let Some(open) = &mut self.open {
            let rung = open.ladder.as_ref().and_then(|ladder| ladder.rungs.get(open.cursor.at));
            open.message = open.message.take().or_else(|| Some((rung?.clone(), 0)));
        } else if let Some(id) = self.rows().get(self.cursor.at).map(|row| row.id().to_owned()) {
            self.open = Some(OpenCall { id, ladder: None, problem: None, cursor: Cursor::default(), message: None });
        }
    }
}
