//! Chooses what to show for a character that a sign lacks.
//!
//! Most characters take their nearest ASCII. That is wrong where it would change a quantity (`1½` is not `11/2`, and
//! `μg` is not `mg`), make opposite arrows alike, or spell out the name of a picture, so those have rules here.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ";
const SUBSCRIPTS: &str = "₀₁₂₃₄₅₆₇₈₉₊₋";
const FRACTION_SLASH: char = '\u{2044}';

/// Each direction's ASCII, with the arrows that point that way. A sign may have the first of them.
const ARROWS: [(&str, &str); 10] = [
    ("<-", "←⬅⇐⇦⟵⟸↩↤⇠⇽↞↢↰↲↵⭠⮜◀◁◂◄⏪⏴🡄🡐🡠🡨🡰🡸🠈👈☚☜"),
    ("->", "→➡⇒⇨⟶⟹↪↦⇢⇾↠↣↱↳⭢⮕⮞➔➙➛➜➝➞➟➠➢➤➧➨▶▷▸►⏩⏵🡆🡒🡢🡪🡲🡺🠊👉☛☞"),
    ("^", "↑⬆⇑⇧↥⇡⤴⭡⮝▲△▴⏫⏶🔼🔺🡅🡑🡡🡩🡱🡹🠉👆☝"),
    ("v", "↓⬇⇓⇩↧⇣⤵⭣⮟▼▽▾⏬⏷🔽🔻🡇🡓🡣🡫🡳🡻🠋👇☟"),
    ("<^", "↖⬉⇖🡔🡤🡬🡴🡼"),
    ("^>", "↗⬈⇗➚🡕🡥🡭🡵🡽"),
    ("v>", "↘⬊⇘➘🡖🡦🡮🡶🡾"),
    ("<v", "↙⬋⇙🡗🡧🡯🡷🡿"),
    ("<->", "↔⬌⇔⟷⟺⇄⇆🡘"),
    ("^v", "↕⬍⇕⇅⇵🡙"),
];

/// Says whether the sign has a character.
type Has<'a> = &'a dyn Fn(char) -> bool;

pub struct Replacement {
    /// How many characters of the original it replaces.
    pub length: usize,
    pub text: String,
}

/// Returns the replacement for what starts at `text[index]`, or `None` if the sign can show that character.
pub fn find(text: &[char], index: usize, has: Has) -> Option<Replacement> {
    let (c, before) = (text[index], index.checked_sub(1).map(|index| text[index]));
    // An exponent is replaced whole, since `²^4` is not `²⁴`. Only its first character has to check that.
    let script = [SUPERSCRIPTS, SUBSCRIPTS].into_iter().find(|script| !c.is_ascii() && script.contains(c));
    let length = match script {
        Some(script) if before.is_some_and(|before| script.contains(before)) && has(c) => return None,
        Some(script) => text[index..].iter().take_while(|c| script.contains(**c)).count(),
        None => 1,
    };
    let original = &text[index..index + length];
    if original.iter().all(|c| has(*c)) {
        return None;
    }
    let after = text.get(index + length).copied();
    let mut stand_in = match script {
        Some(_) => raised_or_lowered(original, before, after),
        None => single(c, before, after, has),
    };
    // A digit of the stand-in must not join a number beside it, and its hyphen must not make one negative.
    let is_digit = |c: Option<char>| c.is_some_and(|c| c.is_ascii_digit());
    let is_part_of_number = script.is_none() && c.is_numeric() && stand_in.len() == 1;
    if !is_part_of_number && before.is_some_and(char::is_numeric) && is_digit(stand_in.chars().next()) {
        stand_in.insert(0, ' ');
    }
    let could_join = is_digit(stand_in.chars().last()) || stand_in == "<-";
    if !is_part_of_number && could_join && is_digit(after) {
        stand_in.push(' ');
    }
    let usable = |c: char| [c, look_alike(c)].into_iter().find(|c| has(*c)).unwrap_or('?');
    Some(Replacement { length, text: stand_in.chars().map(usable).collect() })
}

/// Writes a run of superscripts or subscripts on the line: `m³` as `m3`, but `10³` as `10^3`.
fn raised_or_lowered(run: &[char], before: Option<char>, after: Option<char>) -> String {
    let plain: String = run.iter().copied().nfkc().map(|c| if c == '\u{2212}' { '-' } else { c }).collect();
    if before == Some(FRACTION_SLASH) || after == Some(FRACTION_SLASH) {
        plain
    } else if SUBSCRIPTS.contains(run[0]) {
        if before.is_some_and(|c| c.is_ascii_digit()) { format!("_{plain}") } else { plain }
    } else if before.is_some_and(char::is_alphabetic) && plain.bytes().all(|byte| byte.is_ascii_digit()) {
        plain
    } else {
        format!("^{plain}")
    }
}

fn single(c: char, before: Option<char>, after: Option<char>, has: Has) -> String {
    let own_or = |symbol: char, spelled: &str| if has(symbol) { symbol.to_string() } else { spelled.to_owned() };
    let is_greek = |c: Option<char>| c.is_some_and(|c| matches!(c, '\u{370}'..='\u{3FF}') && c != 'μ' && c != 'Ω');
    let in_greek_word = is_greek(before) || is_greek(after);
    let is_number = |c: Option<char>| c.is_some_and(char::is_numeric);
    if let Some((spelled, arrows)) = ARROWS.iter().find(|(_, arrows)| arrows.contains(c)) {
        return own_or(arrows.chars().next().unwrap_or(c), spelled);
    }
    match c {
        _ if c.is_control() || c.is_whitespace() => " ".to_owned(),
        _ if is_invisible(c) => String::new(),
        'μ' | 'µ' if !in_greek_word => {
            if has('μ') {
                "μ".to_owned()
            } else {
                own_or('µ', "u")
            }
        }
        'Ω' | '\u{2126}' if !in_greek_word => own_or('Ω', "Ohm"),
        '˚' => own_or('°', "deg"),
        'º' if matches!(after, Some('C' | 'F')) => own_or('°', "deg"),
        '‰' => " o/oo".to_owned(),
        '‱' => " o/ooo".to_owned(),
        '≠' => "!=".to_owned(),
        '≤' => "<=".to_owned(),
        '≥' => ">=".to_owned(),
        FRACTION_SLASH => "/".to_owned(),
        // The look-alike of a tilde is a hyphen, which before a number would read as a minus.
        '~' | '≈' | '∼' | '≃' | '～' if !has('~') && is_number(after) && !is_number(before) => "ca. ".to_owned(),
        '≈' | '∼' | '≃' => "~".to_owned(),
        // Fractions, and units that are one character, are spelled with their parts.
        '¼'..='¾' | '⅐'..='⅟' | '℃' | '℉' | '\u{3371}'..='\u{33DF}' => {
            let spell = |part: char| if has(part) { part.to_string() } else { single(part, None, None, has) };
            std::iter::once(c)
                .nfkc()
                .map(|part| if part == '\u{2212}' { "-".to_owned() } else { spell(part) })
                .collect()
        }
        '①'..='⑳' => format!("({})", String::from_iter(std::iter::once(c).nfkc())),
        'ℹ' => "i".to_owned(),
        _ if is_pictograph(c) => "?".to_owned(),
        _ => transliterate(c),
    }
}

fn transliterate(c: char) -> String {
    let nearest = deunicode::deunicode_char(c).unwrap_or("?");
    // The transliteration of an emoji is its English name and a space, which is not what was sent.
    let is_name = !c.is_alphanumeric() && nearest.len() > 3 && nearest.ends_with(' ');
    let is_lost = nearest.is_empty() && !c.is_alphabetic();
    if is_name || is_lost { "?".to_owned() } else { nearest.replace(char::is_control, " ") }
}

/// Whether the character only changes how its neighbours are drawn, so that nothing is lost by leaving it out.
pub fn is_invisible(c: char) -> bool {
    is_combining_mark(c)
        || matches!(c,
            '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}'..='\u{206F}' | '\u{FEFF}'
            | '\u{1F3FB}'..='\u{1F3FF}' | '\u{E0000}'..='\u{E007F}')
}

fn is_pictograph(c: char) -> bool {
    matches!(c,
        '⌚' | '⌛' | '⌨' | '⏏' | '\u{23E9}'..='\u{23FF}' | '\u{25FB}'..='\u{25FE}' | '\u{2600}'..='\u{27BF}'
        | '\u{2B00}'..='\u{2BFF}' | '\u{4DC0}'..='\u{4DFF}' | '\u{1D300}'..='\u{1D35F}' | '\u{1F000}'..='\u{1FAFF}')
}

/// Returns a substitute for an ASCII character that some sign reserves.
fn look_alike(c: char) -> char {
    match c {
        '<' => '(',
        '>' => ')',
        '~' => '-',
        _ => '?',
    }
}
