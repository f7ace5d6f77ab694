# The answers of lavaan, limma, edgeR, lmerTest and metafor on the inputs of make_inputs.py. Run in this folder.
library(lavaan)
library(limma)
library(edgeR)

read <- function(name) read.delim(name, row.names = 1)
save <- function(table, name) write.table(table, name, sep = "\t", quote = FALSE, row.names = FALSE)

platforms <- read("platforms.tsv")
anchored <- "; x ~ 0*1; mu ~ 1"
models <- c(
  three = "mu =~ x + y + z",
  four = "mu =~ x + y + z + u",
  five = "mu =~ x + y + z + u + v",
  covariates = "mu =~ x + biased_y + biased_z; mu + biased_y + biased_z ~ length + gc",
  labs = "mu =~ x + 1*microarray + 1*rnaseq
          microarray =~ NA*array1 + array2 + array3; rnaseq =~ NA*reads1 + reads2
          microarray + rnaseq ~ 0*1"
)
fits <- lapply(models, function(model) sem(paste(model, anchored), platforms, likelihood = "wishart"))
save(do.call(rbind, lapply(names(fits), function(name) {
  terms <- parameterEstimates(fits[[name]])[c("lhs", "op", "rhs", "est", "se")]
  cbind(model = name, terms, chisq = as.numeric(fitMeasures(fits[[name]], "chisq")))
})), "lavaan_terms.tsv")
save(sapply(fits[1:3], lavPredict, method = "Bartlett"), "lavaan_levels.tsv")

# The group comes last, so that it is the one left out where a gene's samples confound it.
design <- model.matrix(~ factor(batch) + age + treated, read("design.tsv"))
fit <- suppressWarnings(lmFit(as.matrix(read("levels.tsv")), design))
usual <- topTable(eBayes(fit), "treated", Inf, sort.by = "none")
# treat() stops at coefficients that cannot be estimated, so they get stand-ins and are blanked again.
unknown <- is.na(fit$coefficients)
fit$coefficients[unknown] <- 0
fit$stdev.unscaled[unknown] <- 1
beyond <- topTreat(treat(fit, lfc = log2(1.5)), "treated", number = Inf, sort.by = "none")
beyond[unknown[, "treated"], ] <- NA
save(data.frame(change = usual$logFC, t = usual$t, p = usual$P.Value, q = usual$adj.P.Val,
                treat_t = beyond$t, treat_p = beyond$P.Value), "limma.tsv")

# With missing values or weights, contrasts.fit() and topTable()'s F use one correlation of the coefficients for
# all genes, and are approximate. So a contrast is made a coefficient, and F comes from two nested fits.
sheet <- read("regression_sheet.tsv")
levels <- as.matrix(read("regression_levels.tsv"))
regress <- function(case, formula, tested, trend = FALSE, weights = NULL) {
  design <- model.matrix(formula, sheet)
  last <- grepl(tested, colnames(design))
  design <- design[, order(last)]
  last <- sort(last)
  fit <- eBayes(suppressWarnings(lmFit(levels, design, weights = weights)), trend = trend)
  top <- topTable(fit, which(last), Inf, sort.by = "none")
  if (sum(last) == 1) {
    return(data.frame(case, change = top$logFC, statistic = top$t, p = top$P.Value, q = top$adj.P.Val))
  }
  null <- suppressWarnings(lmFit(levels, design[, !last], weights = weights))
  df <- null$df.residual - fit$df.residual
  statistic <- (null$sigma^2 * null$df.residual - fit$sigma^2 * fit$df.residual) / df / fit$s2.post
  p <- pf(statistic, df, fit$df.residual + fit$df.prior, lower.tail = FALSE)
  exact <- is.null(weights) & complete.cases(levels)
  stopifnot(all.equal(cbind(statistic, p)[exact, ], cbind(top$F, top$P.Value)[exact, ], check.attributes = FALSE))
  data.frame(case, change = NA, statistic, p, q = p.adjust(p, "BH"))
}
weights <- as.matrix(read("regression_weights.tsv"))
regressions <- rbind(
  regress("number", ~ sex + tissue + age, "age"),
  regress("factor", ~ sex + tissue + age, "tissue"),
  regress("interaction", ~ sex * age, ":"),
  regress("factors", ~ sex * tissue, ":"),
  regress("contrast", ~ age + relevel(factor(tissue), "liver"), "gut"),
  regress("curve", ~ sex + poly(age, 3), "poly"),
  regress("trend", ~ sex + tissue + age, "age", trend = TRUE),
  regress("weights", ~ sex + tissue + age, "tissue", trend = TRUE, weights = weights),
  regress("groups", ~ sex, "sex"),
  regress("adjusted", ~ tissue + sex, "sex")
)
regressions[-1] <- signif(regressions[-1], 10)
save(regressions, "limma_regressions.tsv")

save(data.frame(factor = calcNormFactors(as.matrix(read("counts.tsv")))), "edger.tsv")

visits <- read("subjects_sheet.tsv")
exact <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
save(do.call(rbind, apply(read("subjects_levels.tsv"), 1, function(level) {
  fit <- lmerTest::lmer(level ~ factor(time) + arm + dose + (1 | subject), cbind(visits, level), control = exact)
  single <- coef(summary(fit))[c("arm", "dose"), ]
  time <- anova(fit)["factor(time)", ]
  data.frame(term = c("arm", "dose", "time"), singular = lme4::isSingular(fit), signif(cbind(
    change = c(single[, 1], NA), se = c(single[, 2], NA), df = c(single[, 3], time$DenDF),
    statistic = c(single[, 4], time$F), p = c(single[, 5], time$Pr)), 8))
})), "lmertest.tsv")

save(t(apply(read("studies.tsv"), 1, function(gene) {
  fit <- suppressWarnings(metafor::rma(gene[1:5], sei = gene[6:10], method = "DL"))
  signif(c(k = fit$k, change = fit$beta[1], i_squared = fit$I2 / 100, heterogeneity_p = fit$QEp), 10)
})), "metafor.tsv")

packages <- c("lavaan", "limma", "edgeR", "lmerTest", "metafor")
save(data.frame(package = packages, version = sapply(packages, packageDescription, fields = "Version")), "versions.tsv")
