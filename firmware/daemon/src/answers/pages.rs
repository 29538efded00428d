//! Users and groups a page at a time, so that a large site never holds up the floor.

use control::{Error, ErrorCode, Page};
use mcptt::status::{Group, User};

use super::Responder;
use crate::cursor;

const USUAL_LIMIT: usize = 100;
const MAX_LIMIT: usize = 200;
/// A page of groups ends once it names this many members.
const MAX_MEMBERS: usize = 2000;

impl Responder<'_> {
    pub(super) fn user_page(&self, cursor: Option<&str>, limit: Option<usize>) -> Result<Page<User>, Error> {
        let users = self.core.users_from(self.now, self.start("users", cursor)?);
        self.page("users", users, limit, |_| 0)
    }

    pub(super) fn group_page(&self, cursor: Option<&str>, limit: Option<usize>) -> Result<Page<Group>, Error> {
        let groups = self.core.groups_from(self.start("groups", cursor)?);
        self.page("groups", groups, limit, |group| group.members.len())
    }

    fn start(&self, list: &str, cursor: Option<&str>) -> Result<usize, Error> {
        let Some(cursor) = cursor else { return Ok(0) };
        let [run, position] = cursor::read(list, cursor)?;
        if run != self.about.run {
            return Err(ErrorCode::StaleCursor.because("the gateway has restarted since that page; start at the first"));
        }
        position.try_into().map_err(|_| cursor::not_given(list))
    }

    fn page<T>(
        &self,
        list: &str,
        entries: impl Iterator<Item = (usize, T)>,
        limit: Option<usize>,
        members_of: fn(&T) -> usize,
    ) -> Result<Page<T>, Error> {
        let limit = limit.unwrap_or(USUAL_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(ErrorCode::BadRequest.because(format!("limit is {limit}, and must be from 1 to {MAX_LIMIT}")));
        }
        let (mut items, mut members) = (Vec::new(), 0);
        for (position, entry) in entries {
            if items.len() == limit || members >= MAX_MEMBERS {
                return Ok(Page::new(items, Some(cursor::write(list, [self.about.run, position as u64]))));
            }
            members += members_of(&entry);
            items.push(entry);
        }
        Ok(Page::new(items, None))
    }
}
