//! The rules by which `make bench` calls a target met.

use std::{fs, path::Path, process::Command};

/// The result and the verdict of one target, written as in targets.tsv. A series is a measure, a subject and its samples.
fn judge(target: &str, series: &[&str]) -> String {
    let name = std::thread::current().name().unwrap().to_owned();
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("report").join(name);
    fs::create_dir_all(&folder).unwrap();
    let lines = |series: &&str| {
        let words: Vec<_> = series.split(' ').collect();
        words[2..].iter().map(|value| format!("{}\t{}\t{value}\tms\n", words[0], words[1])).collect::<String>()
    };
    fs::write(folder.join("targets"), target.replace(' ', "\t") + "\tTitle\n").unwrap();
    fs::write(folder.join("samples"), series.iter().map(lines).collect::<String>()).unwrap();
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/bench");
    let mut awk = Command::new("awk");
    awk.current_dir(folder).env("LC_ALL", "C").args(["-F", "\t", "-v", "chart=chart.svg"]);
    for script in ["report.awk", "chart.awk"] {
        awk.arg("-f").arg(scripts.join(script));
    }
    let output = awk.args(["targets", "samples"]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let report = String::from_utf8(output.stdout).unwrap().replace("**", "");
    let Some(row) = report.lines().find(|line| line.starts_with("| Title")) else { return "not measured".into() };
    let cells: Vec<_> = row.split('|').map(str::trim).collect();
    format!("{}, {}", cells[4], cells[6])
}

#[test]
fn a_median_that_the_peers_spread_overlaps_is_not_met() {
    let against = |peer| judge("m us peer median >= 1.5x -", &["m us 16 15 17", peer]);
    assert_eq!(against("m peer 10 9 10.5"), "1.6x, met");
    assert_eq!(against("m peer 10 9 11"), "1.6x, not shown: the peer's spread overlaps it");
    assert_eq!(against("m peer 16 9 20"), "1x, missed");
}

#[test]
fn every_run_is_set_against_the_peers_of_its_round() {
    let ours = |series| judge("m us peer every >= 90% -", &[series, "m peer 100 80 100"]);
    assert_eq!(ours("m us 95 76 99"), "95%, met");
    assert_eq!(ours("m us 76 95 99"), "76%, missed");
    assert_eq!(judge("m us - every <= 0 -", &["m us 0 1 0"]), "1 ms, missed");
}

#[test]
fn the_best_sample_is_set_against_the_best() {
    let ours = |series| judge("m us peer best >= 80% -", &[series, "m peer 5 15 6"]);
    assert_eq!(ours("m us 7 9 6"), "60%, missed");
    assert_eq!(ours("m us 1 13.5 1"), "90%, met");
}

#[test]
fn the_worst_subject_counts_and_none_may_be_missing() {
    let target = "m a&b echo median <= +0.5 -";
    assert_eq!(judge(target, &["m a 0.3", "m b 0.6", "m echo 0.2"]), "0.4 ms more, met");
    assert_eq!(judge(target, &["m a 0.9", "m b 0.6", "m echo 0.2"]), "0.7 ms more, missed");
    assert_eq!(judge(target, &["m a 0.3", "m echo 0.2"]), "not measured");
    assert_eq!(judge(target, &["m a 0.3", "m b 0.6"]), "not measured");
}

#[test]
fn a_result_counts_only_if_its_conditions_held_in_every_round() {
    let given = |load, failed| judge("m us echo median <= 2 load>=10,failed<=0", &["m us 1", "m echo 9", load, failed]);
    assert_eq!(given("load us 10 11", "failed us 0 0"), "1 ms, met");
    assert_eq!(given("load us 9.5 11", "failed us 0 0"), "1 ms, not shown: load was 9.5");
    assert_eq!(given("load us 10 11", "failed us 0 3"), "1 ms, not shown: failed was 3");
    assert_eq!(given("other us 10", "failed us 0"), "1 ms, not shown: load was not measured");
}
