//! `dvstab plot`.

use super::arguments::Plot;
use crate::api::plot::{self, PlotOptions};
use crate::error::Result;

pub fn main(arguments: &Plot) -> Result<()> {
    let options = PlotOptions {
        title: arguments.title.clone(),
        xlabel: arguments.xlabel.clone(),
        ylabel: arguments.ylabel.clone(),
        xlim: arguments.xlim,
        ylim: arguments.ylim,
        size: arguments.size,
        panel: arguments.panel,
        quantity: arguments.quantity.clone(),
        space_time: arguments.space_time,
        bound: arguments.bound,
        randomised: arguments.randomised,
        label: arguments.label.clone(),
        component: arguments.component,
        moment: arguments.moment.clone(),
        slice: arguments.slice.clone(),
    };
    plot::draw(&arguments.paths, &arguments.out, &options)
}
