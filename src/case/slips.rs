//! Common slips in typing a case, and the advice for each.

pub const DECIMAL_COMMA: &str = "write decimals with a point, as in 0.5, not with a comma";
pub const DASH: &str = "use a plain minus sign (-) in place of the dash";

pub fn has_decimal_comma(line: &str) -> bool {
    let code = line.split('#').next().unwrap_or_default().as_bytes();
    code.windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit())
}

/// Advice for a line that is not TOML, where the parser's own would not name the cause.
pub fn likely_fix(line: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    let digit = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_digit);
    let bare_point = code
        .match_indices('.')
        .any(|(at, _)| digit(code.as_bytes()[..at].last()) != digit(code.as_bytes().get(at + 1)));
    if code.contains(['“', '”', '„', '‘', '’']) {
        Some("use straight quotes (\") in place of curly ones")
    } else if code.contains(['−', '–', '—']) {
        Some(DASH)
    } else if code.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}']) {
        Some("this line holds a no-break or invisible space; retype it with plain spaces")
    } else if code.contains('\\') {
        Some("write a path with / or in single quotes, since \\ starts an escape")
    } else if has_decimal_comma(code) {
        Some(DECIMAL_COMMA)
    } else if bare_point && !code.contains('"') {
        Some("a decimal point needs a digit on each side, as in 0.5 or 1.0")
    } else if code.contains("True")
        || code.contains("TRUE")
        || code.contains("False")
        || code.contains("FALSE")
    {
        Some("write true and false in lower case")
    } else {
        None
    }
}
