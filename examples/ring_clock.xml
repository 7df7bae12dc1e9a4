<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="ring_clock" name="Ring of three repressors, in minutes and molecules">
    <listOfFunctionDefinitions>
      <functionDefinition id="repression">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda><bvar><ci>p</ci></bvar><bvar><ci>K</ci></bvar><bvar><ci>h</ci></bvar><apply><divide/><apply><power/><ci>K</ci><ci>h</ci></apply><apply><plus/><apply><power/><ci>K</ci><ci>h</ci></apply><apply><power/><ci>p</ci><ci>h</ci></apply></apply></apply></lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfCompartments>
      <compartment id="c" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="mX" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="PX" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="mY" compartment="c" initialAmount="20" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="PY" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="mZ" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="PZ" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="tau_mRNA" value="2" constant="true"/>
      <parameter id="tau_prot" value="10" constant="true"/>
      <parameter id="burst" value="20" constant="true"/>
      <parameter id="fastest" value="30" constant="true"/>
      <parameter id="leak" value="0.03" constant="true"/>
      <parameter id="K" value="40" constant="true"/>
      <parameter id="h" value="2" constant="true"/>
      <parameter id="mRNA_decay" constant="false"/>
      <parameter id="protein_decay" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="mRNA_decay">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><apply><ln/><cn type="integer">2</cn></apply><ci>tau_mRNA</ci></apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="protein_decay">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><apply><ln/><cn type="integer">2</cn></apply><ci>tau_prot</ci></apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="transcribe_X" reversible="false">
        <listOfProducts>
          <speciesReference species="mX" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PZ"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><plus/><ci>leak</ci><apply><times/><ci>fastest</ci><apply><ci>repression</ci><ci>PZ</ci><ci>K</ci><ci>h</ci></apply></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translate_X" reversible="false">
        <listOfReactants>
          <speciesReference species="mX" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="mX" stoichiometry="1" constant="true"/>
          <speciesReference species="PX" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>burst</ci><ci>mRNA_decay</ci><ci>mX</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_mX" reversible="false">
        <listOfReactants>
          <speciesReference species="mX" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>mRNA_decay</ci><ci>mX</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_PX" reversible="false">
        <listOfReactants>
          <speciesReference species="PX" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>protein_decay</ci><ci>PX</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_Y" reversible="false">
        <listOfProducts>
          <speciesReference species="mY" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PX"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><plus/><ci>leak</ci><apply><times/><ci>fastest</ci><apply><ci>repression</ci><ci>PX</ci><ci>K</ci><ci>h</ci></apply></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translate_Y" reversible="false">
        <listOfReactants>
          <speciesReference species="mY" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="mY" stoichiometry="1" constant="true"/>
          <speciesReference species="PY" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>burst</ci><ci>mRNA_decay</ci><ci>mY</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_mY" reversible="false">
        <listOfReactants>
          <speciesReference species="mY" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>mRNA_decay</ci><ci>mY</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_PY" reversible="false">
        <listOfReactants>
          <speciesReference species="PY" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>protein_decay</ci><ci>PY</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_Z" reversible="false">
        <listOfProducts>
          <speciesReference species="mZ" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="PY"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><plus/><ci>leak</ci><apply><times/><ci>fastest</ci><apply><ci>repression</ci><ci>PY</ci><ci>K</ci><ci>h</ci></apply></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="translate_Z" reversible="false">
        <listOfReactants>
          <speciesReference species="mZ" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="mZ" stoichiometry="1" constant="true"/>
          <speciesReference species="PZ" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>burst</ci><ci>mRNA_decay</ci><ci>mZ</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_mZ" reversible="false">
        <listOfReactants>
          <speciesReference species="mZ" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>mRNA_decay</ci><ci>mZ</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_PZ" reversible="false">
        <listOfReactants>
          <speciesReference species="PZ" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>protein_decay</ci><ci>PZ</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
