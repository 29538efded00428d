# Reads targets.tsv and then the samples, prints Markdown tables, and has chart.awk draw the rows with targets.

/^#/ || NF == 0 { next }

NR == FNR {
    targets++
    measure[targets] = $1; subjects[targets] = $2; peer[targets] = $3; rule[targets] = $4
    at_least[targets] = $5 == ">="; written[targets] = $6; given[targets] = $7; title[targets] = $8
    form[targets] = $6 ~ /[%x]$/ ? "ratio" : $6 ~ /^\+/ ? "excess" : "plain"
    goal[targets] = $6 / ($6 ~ /%$/ ? 100 : 1)
    next
}

# Keeps each series both by round and sorted.
{
    key = $1 SUBSEP $2
    if (!(key in count)) series[++all] = key
    unit[key] = $4
    for (at = ++count[key]; at > 1 && value[key, at - 1] > $3 + 0; at--) value[key, at] = value[key, at - 1]
    value[key, at] = in_round[key, count[key]] = $3 + 0
    if (!($1 in lowest) || $3 + 0 < lowest[$1]) lowest[$1] = $3 + 0
    if (!($1 in highest) || $3 + 0 > highest[$1]) highest[$1] = $3 + 0
}

function median(key) {
    return (value[key, int((count[key] + 1) / 2)] + value[key, int(count[key] / 2) + 1]) / 2
}

function short(number) {
    if (number >= 999500) return sprintf("%.3g M", number / 1e6)
    if (number >= 9995) return sprintf("%.3g k", number / 1e3)
    return sprintf(number >= 100 ? "%.0f" : "%.3g", number)
}

function figure(key) {
    shown[key] = 1
    if (count[key] == 1) return short(median(key)) " " unit[key]
    return short(median(key)) " " unit[key] " (" short(value[key, 1]) " to " short(value[key, count[key]]) ")"
}

function best(row, key) {
    return value[key, at_least[row] ? count[key] : 1]
}

function is_worse(row, one, other) {
    return at_least[row] ? one < other : one > other
}

# What the target is set on, for one of our figures and one of the peer's.
function compare(row, ours, theirs) {
    return form[row] == "ratio" ? ours / theirs : form[row] == "excess" ? ours - theirs : ours
}

function result_of(row, ours, theirs,    round, result, worst) {
    if (rule[row] == "best") return compare(row, best(row, ours), best(row, theirs))
    if (rule[row] == "median") return compare(row, median(ours), median(theirs))
    for (round = 1; round <= count[ours]; round++) {
        result = compare(row, in_round[ours, round], in_round[theirs, round])
        if (round == 1 || is_worse(row, result, worst)) worst = result
    }
    return worst
}

# Why a result that reaches its target does not show that the target is met, if it does not.
function doubt(row, ours, theirs,    conditions, total, nth, sides, seen) {
    if (rule[row] != "best" && is_worse(row, compare(row, median(ours), best(row, theirs)), goal[row]))
        return "the peer's spread overlaps it"
    total = given[row] == "-" ? 0 : split(given[row], conditions, ",")
    for (nth = 1; nth <= total; nth++) {
        split(conditions[nth], sides, /[<>]=/)
        if (!(sides[1] in lowest)) return sides[1] " was not measured"
        seen = conditions[nth] ~ />=/ ? lowest[sides[1]] : highest[sides[1]]
        if (conditions[nth] ~ />=/ ? seen < sides[2] + 0 : seen > sides[2] + 0) return sides[1] " was " seen
    }
    return ""
}

# Of the subjects that a row names, the one with the worst result. Empty unless all were measured.
function worst_subject(row, theirs,    names, total, nth, key, found) {
    total = split(subjects[row], names, "&")
    for (nth = 1; nth <= total; nth++) {
        key = measure[row] SUBSEP names[nth]
        if (!(key in count)) return ""
        if (nth == 1 || is_worse(row, result_of(row, key, theirs), result_of(row, found, theirs))) found = key
    }
    return found
}

function in_words(row, number, key) {
    if (form[row] != "ratio") return short(number) " " unit[key] (form[row] == "excess" ? " more" : "")
    return written[row] ~ /%$/ ? sprintf("%.3g%%", 100 * number) : sprintf("%.3gx", number)
}

function judge(row,    ours, theirs, has_peer, parts, result, reached, wanted, why, verdict) {
    theirs = measure[row] SUBSEP peer[row]
    has_peer = theirs in count
    # From here on, a row without a peer is compared with a blank, which a plain target never reads.
    if (!has_peer) theirs = "none"
    if (form[row] == "plain" || has_peer && value[theirs, 1] > 0) ours = worst_subject(row, theirs)
    if (ours == "") {
        unmeasured++
        return
    }
    result = result_of(row, ours, theirs)
    why = is_worse(row, result, goal[row]) ? "" : doubt(row, ours, theirs)
    verdict = is_worse(row, result, goal[row]) ? "missed" : why != "" ? "not shown" : "met"
    reached = in_words(row, result, ours)
    wanted = (at_least[row] ? "at least " : "at most ") in_words(row, goal[row], ours)
    wanted = wanted (rule[row] == "every" ? " in every run" : rule[row] == "best" ? ", best against best" : "")
    split(ours, parts, SUBSEP)
    printf "| %s | %s%s | %s | %s | %s | %s |\n", title[row], subjects[row] ~ /&/ ? parts[2] ": " : "", figure(ours),
        has_peer ? peer[row] ": " figure(theirs) : "", reached, wanted,
        verdict == "met" ? verdict : "**" verdict "**" (why == "" ? "" : ": " why)
    add_bar(title[row], result <= 0 ? 0 : goal[row] > 0 ? result / goal[row] : 99, verdict, reached " (" wanted ")")
}

END {
    print machine ". Each figure is a median, with the lowest and highest sample.\n"
    print "| Measure | Talkgate | Peer | Result | Target | |\n|---|---|---|---|---|---|"
    for (row = 1; row <= targets; row++) judge(row)
    if (unmeasured) printf "\n%d of the %d targets were not measured in this run.\n", unmeasured, targets
    for (nth = 1; nth <= all; nth++) {
        if (series[nth] in shown) continue
        split(series[nth], parts, SUBSEP)
        if (parts[1] in listed) listed[parts[1]] = listed[parts[1]] "; "
        else other[++others] = parts[1]
        listed[parts[1]] = listed[parts[1]] parts[2] ": " figure(series[nth])
    }
    if (others) print "\n| Also measured | Figures |\n|---|---|"
    for (nth = 1; nth <= others; nth++) printf "| %s | %s |\n", other[nth], listed[other[nth]]
    draw()
}
