//! The text of a cursor, which clients only hand back: what it is for, and some numbers.

use control::{Error, ErrorCode};

pub(crate) fn write<const N: usize>(list: &str, numbers: [u64; N]) -> String {
    numbers.iter().fold(list.to_owned(), |text, number| format!("{text}-{number}"))
}

pub(crate) fn read<const N: usize>(list: &str, text: &str) -> Result<[u64; N], Error> {
    let mut parts = text.split('-');
    let is_of_list = parts.next() == Some(list);
    let numbers: Option<Vec<u64>> = parts.map(|part| part.parse().ok()).collect();
    numbers.filter(|_| is_of_list).and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| not_given(list))
}

pub(crate) fn not_given(list: &str) -> Error {
    ErrorCode::BadCursor.because(format!("that is not a cursor that the gateway gave for {list}; ask without one"))
}
