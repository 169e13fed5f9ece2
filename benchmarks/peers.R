# Rscript peers.R updog|polyRAD PLOIDY TOTAL ALT prints the seconds that genotyping took.
# TOTAL and ALT are read counts, a row a sample and a column a site. Loading them is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
ploidy <- as.integer(arguments[2])
total <- as.matrix(read.table(arguments[3]))
alt <- as.matrix(read.table(arguments[4]))
suppressMessages(library(arguments[1], character.only = TRUE))

run_updog <- function() {
  for (site in seq_len(ncol(total))) {
    flexdog(total[, site] - alt[, site], total[, site], ploidy, model = "norm", verbose = FALSE)
  }
}

run_polyrad <- function() {
  locus <- rep(seq_len(ncol(total)), each = 2)
  depth <- matrix(rbind(total - alt, alt), nrow = nrow(total))
  dimnames(depth) <- list(paste0("s", seq_len(nrow(total))), paste0("l", locus, "_", 1:2))
  data <- RADdata(
    depth, locus, data.frame(row.names = paste0("l", unique(locus))), list(ploidy), 0.001,
    rep(c("A", "G"), ncol(total)), taxaPloidy = 2L
  )
  GetProbableGenotypes(IterateHWE(data))
}

run <- if (arguments[1] == "updog") run_updog else run_polyrad
cat(system.time(suppressMessages(run()))[["elapsed"]], "\n")
