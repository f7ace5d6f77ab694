# Rscript limma.R FOLDER GENES: the group test on levels.bin. Prints the median seconds, reading left out.
suppressMessages(library(limma))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
design <- as.matrix(read.table("design.txt"))
genes <- as.integer(arguments[2])
levels <- matrix(readBin("levels.bin", "double", genes * nrow(design)), genes)
levels[is.nan(levels)] <- NA
times <- replicate(3, system.time(
  top <<- topTable(eBayes(lmFit(levels, design)), ncol(design), Inf, sort.by = "none")
)[["elapsed"]])
writeBin(c(top$t, top$adj.P.Val), "answers.bin")
cat(median(times))
