//! The counts that are checked in, and how new ones compare with them.

use std::fmt;

#[derive(Debug, PartialEq)]
pub(super) struct Counts {
    /// The compiler and the kind of processor, both of which move the counts.
    pub(super) platform: String,
    /// Each procedure's instructions.
    pub(super) rows: Vec<(String, u64)>,
}

impl Counts {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut lines = text.lines();
        let platform = lines.next().and_then(|line| line.strip_prefix("# ")).ok_or("line 1 names no platform")?;
        let row = |(line, number): (&str, usize)| {
            let row = line.split_once('\t').and_then(|(name, count)| Some((name.to_owned(), count.parse().ok()?)));
            row.filter(|(_, count)| *count > 0).ok_or(format!("line {number} is not a name, a tab and a count"))
        };
        Ok(Self { platform: platform.to_owned(), rows: lines.zip(2..).map(row).collect::<Result<_, _>>()? })
    }

    pub(super) fn of(&self, procedure: &str) -> Option<u64> {
        self.rows.iter().find(|(name, _)| name == procedure).map(|&(_, count)| count)
    }

    /// What is wrong with these counts. A baseline that is too high would let later growth through.
    pub(super) fn faults(&self, baseline: &Self) -> Vec<String> {
        let fault = |(name, count): &(String, u64)| match baseline.of(name) {
            None => Some(format!("{name} has no baseline")),
            Some(base) if count * 10 >= base * 11 => Some(format!("{name} has grown by a tenth or more")),
            Some(base) if base * 10 >= count * 11 => {
                Some(format!("the baseline of {name} is a tenth or more too high"))
            }
            Some(_) => None,
        };
        let gone = baseline.rows.iter().filter(|(name, _)| self.of(name).is_none());
        self.rows.iter().filter_map(fault).chain(gone.map(|(name, _)| format!("{name} is no longer counted"))).collect()
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# {}", self.platform)?;
        self.rows.iter().try_for_each(|(name, count)| writeln!(f, "{name}\t{count}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(name: &str, count: u64) -> Counts {
        Counts { platform: "any".into(), rows: vec![(name.into(), count)] }
    }

    #[test]
    fn a_tenth_either_way_is_a_fault() {
        let faults = |count| counts("press", count).faults(&counts("press", 1100));
        assert!(faults(1001).is_empty() && faults(1209).is_empty());
        assert_eq!(faults(1210), ["press has grown by a tenth or more"]);
        assert_eq!(faults(1000), ["the baseline of press is a tenth or more too high"]);
        assert_eq!(faults(0), faults(1000));
    }

    #[test]
    fn both_must_have_the_same_procedures() {
        assert_eq!(counts("new", 1).faults(&counts("old", 1)), ["new has no baseline", "old is no longer counted"]);
    }

    #[test]
    fn a_baseline_reads_back_and_a_damaged_one_names_its_line() {
        assert_eq!(Counts::parse(&counts("press", 7).to_string()), Ok(counts("press", 7)));
        assert_eq!(Counts::parse("# any\npress 7\n"), Err("line 2 is not a name, a tab and a count".into()));
        assert_eq!(Counts::parse(""), Err("line 1 names no platform".into()));
    }
}
