<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="enzyme">
    <listOfCompartments>
      <compartment id="cuvette" size="1"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="cuvette" initialConcentration="1"/>
      <species id="P" compartment="cuvette" initialConcentration="0"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="Vmax" value="1"/>
      <parameter id="Km" value="1"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="conversion" reversible="false">
        <listOfReactants><speciesReference species="S"/></listOfReactants>
        <listOfProducts><speciesReference species="P"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>cuvette</ci><ci>Vmax</ci><ci>S</ci></apply>
              <apply><plus/><ci>Km</ci><ci>S</ci></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
