//! Reads `[parameters]`, the named constants of expressions.

use super::item::Item;
use super::limits;
use super::node::Origin;
use super::record::Record;
use super::source::Source;
use super::syntax::{Parameter, Scope, Variables, is_name_character};
use crate::error::Result;
use crate::text;
use crate::warning::warning;

pub fn read(source: &Source, record: &mut Record) -> Result<Scope> {
    let empty = Scope::default();
    let section = Item::root(source, &empty).section("parameters");
    let entries = section.entries()?;
    if entries.len() > limits::PARAMETERS {
        return section.fail(format!(
            "has {} entries; the limit is {}",
            entries.len(),
            limits::PARAMETERS
        ));
    }
    record.open("[parameters]");
    let unread = entries.iter().map(|(name, _)| Parameter::new(name, None));
    let mut scope = Scope { parameters: unread.collect() };
    for (position, (name, item)) in entries.into_iter().enumerate() {
        if !name.chars().all(is_name_character) || !name.starts_with(|c: char| !c.is_numeric()) {
            return item
                .fail("a name is made of letters, digits and _, and does not start with a digit");
        }
        let value = Item::root(source, &scope).section("parameters").require(name)?.number()?;
        record.put(name, value);
        scope.parameters[position].value = Some(value);
    }
    // Use by another parameter counts only if that one is used, which `check` finds out.
    scope.parameters.iter().for_each(|parameter| parameter.used.set(false));
    Ok(scope)
}

/// To be called last. A parameter that only the command line knows and nothing uses is a typo.
pub fn check(source: &Source, scope: &Scope, variables: Variables) -> Result<()> {
    let entries = Item::root(source, scope).section("parameters").entries()?;
    let all =
        || entries.iter().zip(&scope.parameters).map(|((_, item), parameter)| (item, parameter));
    for (item, _) in all().rev().filter(|(_, parameter)| parameter.used.get()) {
        item.parameters().into_iter().for_each(|above| above.used.set(true));
    }
    for (item, Parameter { name, used, .. }) in all() {
        if variables.reserves(name) {
            return item.fail("this name already has a meaning in expressions; choose another");
        }
        if item.node.origin == Origin::CommandLine && !used.get() {
            let others = entries.iter().map(|entry| entry.0).filter(|other| other != name);
            let advice =
                text::closest(name, others).map(|other| format!("; did you mean `{other}`?"));
            return item
                .fail(format!("the case has no such parameter{}", advice.unwrap_or_default()));
        }
    }
    for (_, Parameter { name, used, .. }) in
        all().filter(|(item, _)| item.node.origin == Origin::Override)
    {
        if source.is_first_check_of(name) && !used.get() {
            warning!(
                UnusedParameter,
                "nothing in the case uses the parameter `{name}`, so its value has no effect"
            );
        }
    }
    Ok(())
}
