//! A lane whose bound is large and seldom reached. A ring touches all of its memory as it goes round, so messages take
//! a small one, and spill into the large one only while the reader is behind.

use super::lane::{self, lane};

const USUAL: (usize, usize) = (256, 128 << 10);

pub(super) fn spilling_lane<Label>(messages: usize, bytes: usize) -> (Writer<Label>, Reader<Label>) {
    let (usual, spill) = (lane(USUAL.0, USUAL.1), lane(messages, bytes));
    (Writer { usual: usual.0, spill: spill.0 }, Reader { usual: usual.1, spill: spill.1 })
}

pub(super) struct Writer<Label> {
    usual: lane::Writer<Label>,
    spill: lane::Writer<Label>,
}

impl<Label> Writer<Label> {
    /// Nothing takes the usual lane while any message is spilt, so what is in that lane is the older.
    pub(super) fn push(&mut self, label: Label, bytes: &[u8]) -> bool {
        let is_usual = self.spill.waiting() == 0 && self.usual.has_room(bytes.len());
        if is_usual { &mut self.usual } else { &mut self.spill }.push(label, bytes)
    }
}

pub(super) struct Reader<Label> {
    usual: lane::Reader<Label>,
    spill: lane::Reader<Label>,
}

impl<Label> Reader<Label> {
    pub(super) fn pop(&mut self, bytes: &mut Vec<u8>) -> Option<Label> {
        // Read first: otherwise the usual lane could fill and spill between the two looks.
        let has_spilt = self.spill.peek().is_some();
        self.usual.pop(bytes).or_else(|| has_spilt.then(|| self.spill.pop(bytes))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_keep_their_order_however_far_the_reader_falls_behind() {
        const COUNT: u32 = 100_000;
        let (mut writer, mut reader) = spilling_lane(1000, 1 << 20);
        let writing = std::thread::spawn(move || {
            for number in 0..COUNT {
                while !writer.push(number, &number.to_be_bytes()) {
                    std::thread::yield_now();
                }
            }
        });
        let (mut next, mut bytes) = (0, Vec::new());
        while next < COUNT {
            match reader.pop(&mut bytes) {
                Some(number) => {
                    assert_eq!((number, &bytes[..]), (next, &next.to_be_bytes()[..]));
                    next += 1;
                }
                None => std::thread::yield_now(),
            }
        }
        writing.join().unwrap();
    }
}
